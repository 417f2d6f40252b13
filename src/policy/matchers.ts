import { z } from 'zod';
import {
  compileGlob,
  compileRegex,
  globSchema,
  regexSchema,
  type RegexOrGlob,
} from './patterns.js';
import {
  failingSchema,
  isMapping,
  oneOrMore,
  schemaByInput,
  strictMapping,
  withJsonSchemaForms,
} from './syntax/shapes.js';

export interface StringMatcher {
  readonly test: (value: string) => boolean;
  /** As `test`, but `inDoubt` for a value that matches only with both sides in Unicode's NFC form. */
  readonly testNormalized: (value: string, inDoubt: boolean) => boolean;
  /** Every whole value that it names, whether to include it or to exclude it. */
  readonly names: readonly string[];
  /** The prefixes, suffixes and infixes that it looks for. */
  readonly fragments: readonly string[];
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
}

/** Longer names, and runs of over 30 combining marks (UAX #15), cost too much to normalize. */
const MAX_NAME_LENGTH = 1024;
const EMPTY_MATCHER = 'The matcher is empty. Write a value, or indent an operator below it.';
const NON_ASCII = /[\u0080-\uffff]/;

type ListMatcher = (values: readonly string[]) => boolean;

export const plainTextSchema = z
  .string()
  .min(1)
  .refine((value) => !/^[‘’“”„«].*[‘’“”»]$/s.test(value), {
    error: 'Curly quotes would be part of the value. Use straight quotes, or none.',
  });

/** A number is compared as text, so that `3` and `"3"` are equal. */
export const textOrNumber = withJsonSchemaForms(
  z.preprocess((input) => (typeof input === 'number' ? String(input) : input), plainTextSchema),
  () => [plainTextSchema, z.number()],
);

/** A claim may be a boolean, too. */
const scalar = withJsonSchemaForms(
  z.preprocess((input) => (typeof input === 'boolean' ? String(input) : input), textOrNumber),
  () => [textOrNumber, z.boolean()],
);

const stringOperators = strictMapping({
  is: textOrNumber.optional(),
  not: textOrNumber.optional(),
  contains: textOrNumber.optional(),
  starts_with: textOrNumber.optional(),
  ends_with: textOrNumber.optional(),
  in: z.array(textOrNumber).optional(),
  not_in: z.array(textOrNumber).optional(),
  glob: oneOrMore(globSchema).optional(),
  matches: regexSchema.optional(),
});

const listOperators = strictMapping({
  has: scalar.optional(),
  is: scalar.optional(),
  exclude: scalar.optional(),
});

export type StringOperators = z.output<typeof stringOperators>;

export const stringOperatorsSchema: z.ZodType<StringOperators> = matcherSchema(
  stringOperators,
  textOrNumber.transform((is) => ({ is })),
);

export const stringMatcher: z.ZodType<StringMatcher> =
  stringOperatorsSchema.transform(compileStringMatcher);

export const listMatcher: z.ZodType<ListMatcher> = matcherSchema(
  listOperators,
  scalar.transform((has) => ({ has })),
  'To match any of several values, give each its own entry under "or".',
).transform(compileListMatcher);

export function matcherSchema<Operators>(
  operators: z.ZodType<Operators>,
  bare: z.ZodType<NoInfer<Operators>>,
  listAdvice = 'To match any of several values, write { in: [a, b] }.',
): z.ZodType<Operators> {
  return schemaByInput(
    () => [bare, operators],
    (input) => {
      if (Array.isArray(input)) {
        return failingSchema(`A matcher cannot be a list. ${listAdvice}`);
      }
      if (input === null || (isMapping(input) && Object.keys(input).length === 0)) {
        return failingSchema(EMPTY_MATCHER);
      }
      return isMapping(input) ? operators : bare;
    },
  );
}

export function literalStarWarning(operand: string): string {
  const quoted = JSON.stringify(operand);
  return `The * in ${quoted} is not a wildcard. Write { glob: ${quoted} }.`;
}

function compileStringMatcher(operators: StringOperators): StringMatcher {
  const { is, not, contains, starts_with: prefix, ends_with: suffix } = operators;
  const test = compileTest(operators);
  const sources = [operators.glob ?? [], operators.matches ?? []]
    .flat()
    .map(({ source }) => source);
  const isComposed = !NON_ASCII.test(JSON.stringify([operators, sources]));
  const testComposed = isComposed ? test : compileTest(composedOperators(operators));
  return {
    test,
    testNormalized: (value, inDoubt) => {
      if (value.length > MAX_NAME_LENGTH) {
        return inDoubt;
      }
      if (isComposed && !NON_ASCII.test(value)) {
        return test(value);
      }
      const isSettled = /\p{M}{31}/u.test(value) || test(value) === inDoubt;
      return isSettled ? inDoubt : testComposed(value.normalize());
    },
    names: [is, not, operators.in, operators.not_in].flatMap((names) => names ?? []),
    fragments: [contains, prefix, suffix].filter((fragment) => fragment !== undefined),
    only: (is === undefined ? operators.in : [is])?.filter(test),
  };
}

function composedOperators(operators: StringOperators): StringOperators {
  const recompile = (pattern: RegexOrGlob, compile: typeof compileRegex): RegexOrGlob => {
    const source = pattern.source.normalize();
    return (source !== pattern.source && compile(source)) || pattern;
  };
  return {
    is: operators.is?.normalize(),
    not: operators.not?.normalize(),
    contains: operators.contains?.normalize(),
    starts_with: operators.starts_with?.normalize(),
    ends_with: operators.ends_with?.normalize(),
    in: operators.in?.map((each) => each.normalize()),
    not_in: operators.not_in?.map((each) => each.normalize()),
    glob: operators.glob?.map((each) => recompile(each, compileGlob)),
    matches: operators.matches && recompile(operators.matches, compileRegex),
  };
}

function compileTest(operators: StringOperators): (value: string) => boolean {
  const { is, not, contains, starts_with: prefix, ends_with: suffix } = operators;
  const included = operators.in && new Set(operators.in);
  const excluded = operators.not_in && new Set(operators.not_in);
  return (value) =>
    (is === undefined || value === is) &&
    (not === undefined || value !== not) &&
    (included === undefined || included.has(value)) &&
    (excluded === undefined || !excluded.has(value)) &&
    (prefix === undefined || value.startsWith(prefix)) &&
    (suffix === undefined || value.endsWith(suffix)) &&
    (contains === undefined || value.includes(contains)) &&
    (operators.glob?.some((like) => like(value)) ?? true) &&
    (operators.matches?.(value) ?? true);
}

function compileListMatcher({ has, is, exclude }: z.output<typeof listOperators>): ListMatcher {
  return (values) =>
    (has === undefined || values.includes(has)) &&
    (is === undefined || (values.length === 1 && values[0] === is)) &&
    (exclude === undefined || !values.includes(exclude));
}
