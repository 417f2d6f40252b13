/** Globs and regular expressions. Both run on RE2, so no value can make them slow. */
import { RE2JS } from 're2js';
import { z } from 'zod';
import { WorkBudget } from './budget.js';
import { zodTextTransform } from './syntax/shapes.js';

export interface RegexOrGlob {
  (value: string): boolean;
  readonly source: string;
  /** Charges the budget for the worst case of the run, and then runs it. */
  readonly testWithin: (value: string, budget: WorkBudget) => boolean;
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

const NOT_A_REGEX = 'This is not an RE2 expression, which has no look-around or back-references.';
const NOT_A_GLOB = 'This is not a glob: check its brackets and braces.';

/** A wide gap, as in `a.{20}b`, has too many states for RE2's fast engine. */
const WIDE_GAP = /((?<!\\)\.|\[\^[^\]]*\]|\\[SWD])\{(\d*,)?\d\d|\?{10}/;
const STEPS_IN_SLOW_ENGINE = 40;
const STEPS_PER_RUN = 8;

const text = z.string().min(1);

export const regexSchema = text.transform(zodTextTransform(compileRegex, NOT_A_REGEX));
export const globSchema = text.transform(zodTextTransform(compileGlob, NOT_A_GLOB));
export const anchoredRegexSchema = text.transform(zodTextTransform(compileAnchored, NOT_A_REGEX));

/** Undefined if the expression is invalid. */
export function compileRegex(source: string): RegexOrGlob | undefined {
  const regex = tryCompile(source, 0);
  return regex && toPattern(source, (value) => regex.test(value));
}

/** The expression must match the whole value, and `.` also matches a line break. */
function compileAnchored(source: string): RegexOrGlob | undefined {
  const regex = tryCompile(source, RE2JS.DOTALL);
  return regex && toPattern(source, (value) => regex.matches(value));
}

/** Undefined if the glob is invalid. */
export function compileGlob(source: string, ignoresCase = false): RegexOrGlob | undefined {
  const flags = RE2JS.DOTALL | (ignoresCase ? RE2JS.CASE_INSENSITIVE : 0);
  const regex = tryCompile(globToRegex(source), flags);
  // The slash before `**` is optional, so it is not part of the literal prefix.
  const prefix = ignoresCase ? '' : source.replace(/\/?[*?[{\\].*/s, '');
  return regex && toPattern(source, (value) => regex.testExact(value), prefix);
}

function tryCompile(expression: string, flags: number): RE2JS | undefined {
  try {
    return RE2JS.compile(expression, flags);
  } catch {
    return undefined;
  }
}

export function escapeGlob(literal: string): string {
  return literal.replace(/[*?[\]{},\\]/g, '\\$&');
}

/** A value that lacks the literal `prefix` fails without running the expression. */
function toPattern(source: string, run: (value: string) => boolean, prefix = ''): RegexOrGlob {
  const perCharacter = WIDE_GAP.test(source) ? STEPS_IN_SLOW_ENGINE : 1;
  return Object.assign((value: string) => value.startsWith(prefix) && run(value), {
    source,
    testWithin: (value: string, budget: WorkBudget) => {
      const hasPrefix = value.startsWith(prefix);
      budget.spend(hasPrefix ? STEPS_PER_RUN + value.length * perCharacter : 1);
      return hasPrefix && run(value);
    },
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
