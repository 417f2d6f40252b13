/** Globs and regular expressions. Both run on RE2, so no value can make them slow. */
import { RE2JS } from 're2js';
import { z } from 'zod';
import { report } from './syntax/findings.js';

export type Pattern = (value: string) => boolean;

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

export const regularExpression = compiled<Pattern>(EXPRESSION, (text) => {
  const expression = RE2JS.compile(text);
  return (value) => expression.matcher(value).find();
});

/** It must match the whole value, of which a line break is a part like any other. */
export const wholeExpression = compiled(EXPRESSION, (text) => {
  const expression = RE2JS.compile(text, RE2JS.DOTALL);
  return { text, test: (value: string) => expression.matches(value) };
});

export const glob = compiled<Pattern>('a glob: check its brackets and braces', (text) => {
  const expression = RE2JS.compile(globToExpression(text), RE2JS.DOTALL);
  return (value) => expression.matches(value);
});

function compiled<Result>(kind: string, compile: (text: string) => Result): z.ZodType<Result> {
  return z
    .string()
    .min(1)
    .transform((text, context) => {
      try {
        return compile(text);
      } catch {
        report(context, { path: [], message: `This is not ${kind}.` });
        return z.NEVER;
      }
    });
}

function globToExpression(text: string): string {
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
