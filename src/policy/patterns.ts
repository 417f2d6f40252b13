/** Globs and regular expressions. Both run on RE2, so no value can make them slow. */
import { RE2JS } from 're2js';
import { z } from 'zod';
import { addFinding } from './syntax/findings.js';

export interface CompiledPattern {
  (value: string): boolean;
  readonly source: string;
  /** The most that a run over this value is expected to cost, in the steps of a `WorkBudget`. */
  readonly stepsFor: (value: string) => number;
}

/** A glob library would give a backtracking expression, or one with look-ahead, which RE2 lacks. */
const GLOB_TOKEN = /(?<=^|\/)\*\*\/|\/\*\*$|\*\*|\[!?[^\]/]+\]|\\.|./gsu;
const GLOB_WILDCARDS = new Map([
  ['**/', '(?:.*/)?'],
  ['/**', '(?:/.*)?'],
  ['**', '.*'],
  ['*', '[^/]*'],
  ['?', '[^/]'],
]);

const EXPRESSION = 'an RE2 expression, which has no look-around or back-references';

/** A wide gap, as in `a.{20}b`, has too many states for RE2's fast engine. */
const WIDE_GAP = /((?<!\\)\.|\[\^[^\]]*\]|\\[SWD])\{(\d*,)?\d\d|\?{10}/;
const STEPS_IN_SLOW_ENGINE = 40;
const STEPS_PER_RUN = 8;

export const regexSchema = compiled(EXPRESSION, compileRegex);

/** It must match the whole value, of which a line break is a part like any other. */
export const anchoredRegexSchema = compiled(EXPRESSION, (text) => {
  const expression = RE2JS.compile(text, RE2JS.DOTALL);
  return { text, test: (value: string) => expression.matches(value) };
});

export const globSchema = compiled('a glob: check its brackets and braces', compileGlob);

export function compileRegex(source: string): CompiledPattern {
  const expression = RE2JS.compile(source);
  return toPattern(source, '', (value) => expression.test(value));
}

export function compileGlob(source: string, ignoresCase = false): CompiledPattern {
  const flags = RE2JS.DOTALL | (ignoresCase ? RE2JS.CASE_INSENSITIVE : 0);
  const expression = RE2JS.compile(globToRegex(source), flags);
  // The slash before `**` is optional, so it is no part of the literal start.
  const start = ignoresCase ? '' : source.replace(/\/?[*?[{\\].*/s, '');
  return toPattern(source, start, (value) => expression.testExact(value));
}

/** The pattern as written has compiled. Another spelling that does not is left out. */
export function tryCompilePattern(compile: () => CompiledPattern): CompiledPattern | undefined {
  try {
    return compile();
  } catch {
    return undefined;
  }
}

export function escapeGlob(literal: string): string {
  return literal.replace(/[*?[\]{},\\]/g, '\\$&');
}

/** A value that lacks the literal `start` is settled without a run. */
function toPattern(
  source: string,
  start: string,
  test: (value: string) => boolean,
): CompiledPattern {
  const perCharacter = WIDE_GAP.test(source) ? STEPS_IN_SLOW_ENGINE : 1;
  return Object.assign((value: string) => value.startsWith(start) && test(value), {
    source,
    stepsFor: (value: string) =>
      value.startsWith(start) ? STEPS_PER_RUN + value.length * perCharacter : 1,
  });
}

function compiled<Result>(kind: string, compile: (text: string) => Result): z.ZodType<Result> {
  return z
    .string()
    .min(1)
    .transform((text, context) => {
      try {
        return compile(text);
      } catch {
        addFinding(context, { path: [], message: `This is not ${kind}.` });
        return z.NEVER;
      }
    });
}

function globToRegex(text: string): string {
  let depth = 0;
  return text.replace(GLOB_TOKEN, (token) => {
    if (token === '{' || token === '}') {
      depth += token === '{' ? 1 : -1;
      return token === '{' ? '(?:' : ')';
    }
    if (token === ',' && depth > 0) {
      return '|';
    }
    if (token.startsWith('[') && token.length > 1) {
      // Beside the slash, a leading hyphen would make a range.
      return token.replace(/^\[[!^](-?)/, (_, hyphen: string) => (hyphen ? '[^/\\-' : '[^/'));
    }
    return GLOB_WILDCARDS.get(token) ?? RE2JS.quote(token.replace(/^\\(?=.)/su, ''));
  });
}
