/** Matches a value from an agent, which may be of any type. */
import { z } from 'zod';
import { BudgetExceededError, toNfc, WorkBudget } from './budget.js';
import { UNKNOWN_FACT, type PolicyFacts } from './facts.js';
import { hostMatcher } from './host-matcher.js';
import { literalStarWarning, matcherSchema, plainTextSchema } from './matchers.js';
import { globSchema, regexSchema } from './patterns.js';
import { oneOrMore, strictMapping } from './syntax/shapes.js';
import { combineTristate, type Tristate } from './tristate.js';
import * as texts from './text-matcher.js';

/** `inDoubt` is the result for a value of the wrong type, or one with two interpretations. */
type Test = (value: unknown, facts: PolicyFacts, inDoubt: boolean, isUri?: boolean) => Tristate;

interface Matcher extends Test {
  /** Warnings about operands that cannot match as their author meant. */
  readonly warnings: readonly string[];
}

interface Operator {
  readonly test: (value: unknown, context: texts.MatchContext) => Tristate;
  readonly warnings?: readonly string[];
}

type Scalar = string | number | boolean;

const PROJECT = /^\$project(?=$|[\\/])/;

const VARIABLE = /^(\$project|\$\{?HOME\}?|%[A-Z]+%)(?=[\\/])/;
/** A path, a URL or a file's name with a `*` in it. */
const LOOKS_LIKE_GLOB = /^(~\/|\/\w|\w+:[\\/])\S*\*|^\*\.\w+$|^\*\*\//;
const STEPS_PER_VALUE = 8;

const scalar = z.union([plainTextSchema, z.number(), z.boolean()], {
  error: 'Expected text, a number, true or false.',
});

/** The config's reader keeps `1.50` as text, so that nothing loses its digits. */
const bound = z.preprocess(
  (input) =>
    typeof input === 'string' && /^-?[\d.]+(e[+-]?\d+)?$/i.test(input) ? Number(input) : input,
  z.number(),
);

const isAbsolute = (path: string): boolean => /^(~$|~?[\\/]|[a-z]:[\\/])/i.test(path);
const folder = plainTextSchema.refine((path) => PROJECT.test(path) || isAbsolute(path), {
  error: 'Expected an absolute path, or one that starts with ~ or $project.',
});

/** Each operator's schema parses its operand into a test. */
const OPERATORS = {
  is: scalar.transform((one) => among([one], true)),
  not: scalar.transform((one) => among([one], false)),
  in: z.array(scalar).transform((list) => among(list, true)),
  not_in: z.array(scalar).transform((list) => among(list, false)),
  contains: substring(texts.containsText),
  starts_with: substring(texts.startsWithText),
  ends_with: substring(texts.endsWithText),
  matches: regexSchema.transform((pattern) => onText(texts.matchesRegex(pattern))),
  glob: oneOrMore(globSchema).transform((patterns) =>
    onText(texts.matchesAnyGlob(patterns), lintVariables(patterns.map(({ source }) => source))),
  ),
  gt: bound.transform((limit) => onNumber((value) => value > limit)),
  gte: bound.transform((limit) => onNumber((value) => value >= limit)),
  lt: bound.transform((limit) => onNumber((value) => value < limit)),
  lte: bound.transform((limit) => onNumber((value) => value <= limit)),
  host: hostMatcher.transform(({ test, warnings }) => onText(test, warnings)),
  within: oneOrMore(folder).transform(withinAny),
};

const operators = strictMapping({
  ...z.object(OPERATORS).partial().shape,
  exists: z.boolean().optional(),
}).refine(({ exists, ...rest }) => exists !== false || Object.keys(rest).length === 0, {
  error: 'An absent value satisfies no other operator. Give each its own entry under "or".',
});

/** An absent value is `undefined`, and satisfies nothing but `exists: false`. */
export const valueMatcher: z.ZodType<Matcher> = matcherSchema(
  operators,
  OPERATORS.is.transform((is) => ({ is })),
).transform(({ exists = true, ...rest }): Matcher => {
  const all: Operator[] = Object.values(rest);
  const matches: Test = (value, facts, inDoubt, isUri = false) => {
    const context = { facts, inDoubt, isUri, budget: facts.budget ?? new WorkBudget() };
    try {
      context.budget.spend(STEPS_PER_VALUE);
      if (value === undefined || !exists) {
        return value === undefined && !exists;
      }
      return combineTristate(all, false, ({ test }) =>
        value === UNKNOWN_FACT ? undefined : test(value, context),
      );
    } catch (error) {
      if (error instanceof BudgetExceededError) {
        return inDoubt;
      }
      throw error;
    }
  };
  return Object.assign(matches, { warnings: all.flatMap(({ warnings = [] }) => warnings) });
});

/** A server may take `1` or `"yes"` for `true`, so another type is never simply "not equal". */
function among(list: readonly Scalar[], isWanted: boolean): Operator {
  const values = new Set<unknown>(list);
  const types = new Set<string>(list.map((item) => typeof item));
  const strings = list.filter((item) => typeof item === 'string');
  const equals = texts.equalsAnyText(strings);
  const test: Operator['test'] = (value, context) => {
    const isRounded = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
    if ((!types.has(typeof value) && list.length > 0) || isRounded) {
      return context.inDoubt;
    }
    if (typeof value !== 'string') {
      return values.has(value) === isWanted;
    }
    return isWanted
      ? equals(value, context)
      : !equals(value, { ...context, inDoubt: !context.inDoubt });
  };
  return { test, warnings: lintStars(strings) };
}

function onText(test: texts.TextPredicate, warnings?: readonly string[]): Operator {
  return {
    test: (value, context) => (typeof value === 'string' ? test(value, context) : context.inDoubt),
    warnings,
  };
}

function substring(compile: (part: string) => texts.TextPredicate): z.ZodType<Operator> {
  return plainTextSchema.transform((part) => onText(compile(part), lintStars([part])));
}

function onNumber(test: (value: number) => boolean): Operator {
  return { test: (value, { inDoubt }) => (typeof value === 'number' ? test(value) : inDoubt) };
}

function lintStars(operands: readonly string[]): string[] {
  return operands.filter((operand) => LOOKS_LIKE_GLOB.test(operand)).map(literalStarWarning);
}

function lintVariables(globs: readonly string[]): string[] {
  return globs
    .flatMap((source) => VARIABLE.exec(source)?.[0] ?? [])
    .map(
      (name) =>
        `${name} is not expanded in a glob. Write ~ for the home folder, or use "within: $project".`,
    );
}

function withinAny(written: readonly string[]): Operator {
  const folders = written.map((path) => path.replace(/(?<=[\\/])\*\*(?:[\\/]\*?)?$/, ''));
  // `a/*` may mean less than all of `a`, so it denies all of `a` and allows none of it.
  const widest = [
    ...new Set([...folders, ...folders.map((it) => it.replace(/(?<=[\\/])\*$/, ''))]),
  ];
  const needsProject = folders.some((path) => PROJECT.test(path));
  const test: texts.TextPredicate = (value, { facts, inDoubt, budget }) => {
    const { locate } = facts;
    const realPaths = locate?.(value);
    if (!realPaths) {
      return inDoubt;
    }
    budget.spend(realPaths.length * widest.length * (8 + value.length / 16));
    const project = needsProject ? projectOf(facts) : undefined;
    // Without a project, `$project` stays as it is, which is no absolute path.
    const roots = (inDoubt ? widest : folders).map((path) =>
      locate?.(path.replace(PROJECT, (name) => project ?? name)),
    );
    const isInside = (root: string, real: string): boolean =>
      contains(root, real) || (inDoubt && contains(toNfc(root, budget), toNfc(real, budget)));
    const isInAny = (real: string): boolean =>
      roots.some((root) => root?.some((each) => isInside(each, real)) ?? inDoubt);
    return inDoubt ? realPaths.some(isInAny) : realPaths.every(isInAny);
  };
  const warnings = folders
    .filter((path) => /[*?]|\{.*,.*\}/.test(path))
    .map(
      (path) =>
        `"within" takes a folder, and has no wildcards. Name the folder in place of ${JSON.stringify(path)}, or use "glob".`,
    );
  return onText(test, warnings);
}

/** Desktop agents start their servers in `/` or in the home folder, and neither is a project. */
function projectOf({ locate, project }: PolicyFacts): string | undefined {
  const [realPaths = [], homes = []] =
    project === undefined ? [] : [locate?.(project), locate?.('~')];
  const containsHome = realPaths.some((real) => homes.some((home) => contains(real, home)));
  return containsHome ? undefined : project;
}

function contains(folder: string, real: string): boolean {
  return `${real}/`.startsWith(folder.replace(/\/?$/, '/'));
}
