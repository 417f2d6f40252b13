import { z } from 'zod';
import { glob, regularExpression } from './patterns.js';
import { byForm, isMapping, mapping, oneOrMore, refusal, takes } from './syntax/shapes.js';

export interface StringMatcher {
  readonly test: (value: string) => boolean;
  /** Every whole value that it names, whether to match it or to leave it out. */
  readonly names: readonly string[];
  /** The prefixes, suffixes and infixes that it looks for. */
  readonly fragments: readonly string[];
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
}

export type ListMatcher = (values: readonly string[]) => boolean;

export const text = z
  .string()
  .min(1)
  .refine((value) => !/^[‘’“”„«].*[‘’“”»]$/s.test(value), {
    error: 'Curly quotes would be part of the value. Use straight quotes, or none.',
  });

/** A number is compared as text, so that `3` and `"3"` cannot miss each other. */
export const word = takes(
  z.preprocess((input) => (typeof input === 'number' ? String(input) : input), text),
  () => [text, z.number()],
);

/** A claim may be a boolean, too. */
const scalar = takes(
  z.preprocess((input) => (typeof input === 'boolean' ? String(input) : input), word),
  () => [word, z.boolean()],
);

const stringOperators = mapping({
  is: word.optional(),
  not: word.optional(),
  contains: word.optional(),
  starts_with: word.optional(),
  ends_with: word.optional(),
  in: z.array(word).optional(),
  not_in: z.array(word).optional(),
  glob: oneOrMore(glob).optional(),
  matches: regularExpression.optional(),
});

const listOperators = mapping({
  has: scalar.optional(),
  is: scalar.optional(),
  exclude: scalar.optional(),
});

export const stringMatcher: z.ZodType<StringMatcher> = matcherForms(
  stringOperators,
  word.transform((is) => ({ is })),
  'To match any of several values, write { in: [a, b] }.',
).transform(compileStringMatcher);

export const listMatcher: z.ZodType<ListMatcher> = matcherForms(
  listOperators,
  scalar.transform((has) => ({ has })),
  'To match any of several values, give each its own entry under "or".',
).transform(compileListMatcher);

export function matcherForms<Operators>(
  operators: z.ZodType<Operators>,
  bare: z.ZodType<NoInfer<Operators>>,
  listAdvice: string,
): z.ZodType<Operators> {
  return byForm(
    () => [bare, operators],
    (input) => {
      if (Array.isArray(input)) {
        return refusal(`A matcher cannot be a list. ${listAdvice}`);
      }
      if (input === null || (isMapping(input) && Object.keys(input).length === 0)) {
        return refusal('The matcher is empty. Write a value, or indent an operator below it.');
      }
      return isMapping(input) ? operators : bare;
    },
  );
}

function compileStringMatcher(operators: z.output<typeof stringOperators>): StringMatcher {
  const { is, not, contains, starts_with: prefix, ends_with: suffix } = operators;
  const included = operators.in && new Set(operators.in);
  const excluded = operators.not_in && new Set(operators.not_in);
  const test = (value: string): boolean =>
    (is === undefined || value === is) &&
    (not === undefined || value !== not) &&
    (included === undefined || included.has(value)) &&
    (excluded === undefined || !excluded.has(value)) &&
    (prefix === undefined || value.startsWith(prefix)) &&
    (suffix === undefined || value.endsWith(suffix)) &&
    (contains === undefined || value.includes(contains)) &&
    (operators.glob?.some((like) => like(value)) ?? true) &&
    (operators.matches?.(value) ?? true);
  return {
    test,
    names: [is, not, operators.in, operators.not_in].flatMap((names) => names ?? []),
    fragments: [contains, prefix, suffix].filter((fragment) => fragment !== undefined),
    only: (is === undefined ? operators.in : [is])?.filter(test),
  };
}

function compileListMatcher({ has, is, exclude }: z.output<typeof listOperators>): ListMatcher {
  return (values) =>
    (has === undefined || values.includes(has)) &&
    (is === undefined || (values.length === 1 && values[0] === is)) &&
    (exclude === undefined || !values.includes(exclude));
}
