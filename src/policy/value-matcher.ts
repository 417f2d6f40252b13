/** Matches a value from an agent, which may be of any type. */
import { z } from 'zod';
import { BudgetExceededError, toNfc, WorkBudget } from './budget.js';
import { quoteValue, type Clause, type MaskSecrets } from './criteria/criterion.js';
import { UNKNOWN_FACT, type PolicyFacts } from './facts.js';
import { hostMatcher, whyHostInDoubt } from './host-matcher.js';
import { literalStarWarning, matcherSchema, plainTextSchema } from './matchers.js';
import { globSchema, regexSchema, type RegexOrGlob } from './patterns.js';
import { oneOrMore, strictMapping } from './syntax/shapes.js';
import { combineTristate, type Tristate } from './tristate.js';
import * as texts from './text-matcher.js';
import { interpretUrl } from './urls.js';

/** `inDoubt` is the result for a value of the wrong type, or one with two interpretations. */
type Test = (value: unknown, facts: PolicyFacts, inDoubt: boolean, isUri?: boolean) => Tristate;

export interface ValueMatcher extends Test {
  /** Says why `value`, which the clause calls `subject`, gave the result `matched`. */
  readonly explain: (
    subject: string,
    value: unknown,
    facts: PolicyFacts,
    matched: boolean,
    mask: MaskSecrets,
    isUri?: boolean,
  ) => Clause;
  /** Warnings about operands that cannot match as their author meant. */
  readonly warnings: readonly string[];
}

interface Operator {
  readonly test: (value: unknown, context: texts.MatchContext) => Tristate;
  /** Completes "which ..." for a value whose result is `context.inDoubt` beyond doubt. */
  readonly describe: (value: unknown, context: texts.MatchContext) => string;
  /** Completes "which ..." for a value that is in doubt. */
  readonly whyInDoubt: (value: unknown, context: texts.MatchContext) => string;
  readonly warnings?: readonly string[];
}

/** What an operator on text says of a value. */
interface TextWords {
  readonly describe: (text: string, context: texts.MatchContext) => string;
  /** Undefined if the doubt lies only in how the text is spelled. */
  readonly whyInDoubt?: (text: string, context: texts.MatchContext) => string | undefined;
}

type Scalar = string | number | boolean;

const PROJECT = /^\$project(?=$|[\\/])/;

const VARIABLE = /^(\$project|\$\{?HOME\}?|%[A-Z]+%)(?=[\\/])/;
/** A path, a URL or a file's name with a `*` in it. */
const LOOKS_LIKE_GLOB = /^(~\/|\/\w|\w+:[\\/])\S*\*|^\*\.\w+$|^\*\*\//;
const STEPS_PER_VALUE = 8;
const MAX_NAMED_OPERANDS = 3;
/** To name the operand that matched, each is compiled on its own. */
const MAX_SEARCHED_OPERANDS = 32;
const TYPE_NAMES = { string: 'text', number: 'a number', boolean: 'true or false' };

const scalar = z.union([plainTextSchema, z.number(), z.boolean()], {
  error: 'Expected text, a number, true or false.',
});

/** The config's reader keeps `1.50` as text, so that nothing loses its digits. */
const bound = z.preprocess(
  (input) =>
    typeof input === 'string' && /^-?[\d.]+(e[+-]?\d+)?$/i.test(input) ? Number(input) : input,
  z.number(),
);

export const isAbsolute = (path: string): boolean => /^(~$|~?[\\/]|[a-z]:[\\/])/i.test(path);
const folder = plainTextSchema.refine((path) => PROJECT.test(path) || isAbsolute(path), {
  error: 'Expected an absolute path, or one that starts with ~ or $project.',
});

/** Each operator's schema parses its operand into a test. */
const OPERATORS = {
  is: scalar.transform((one) => among([one], true)),
  not: scalar.transform((one) => among([one], false)),
  in: z.array(scalar).transform((list) => among(list, true)),
  not_in: z.array(scalar).transform((list) => among(list, false)),
  contains: substring(texts.containsText, 'contains', 'does not contain'),
  starts_with: substring(texts.startsWithText, 'starts with', 'does not start with'),
  ends_with: substring(texts.endsWithText, 'ends with', 'does not end with'),
  matches: regexSchema.transform((pattern) =>
    onText(texts.matchesRegex(pattern), {
      describe: (_, { inDoubt }) =>
        `${inDoubt ? 'matches' : 'does not match'} the rule's regular expression`,
    }),
  ),
  glob: oneOrMore(globSchema).transform(anyGlob),
  gt: bound.transform((limit) => onNumber((value) => value > limit, `above ${limit}`)),
  gte: bound.transform((limit) => onNumber((value) => value >= limit, `at least ${limit}`)),
  lt: bound.transform((limit) => onNumber((value) => value < limit, `below ${limit}`)),
  lte: bound.transform((limit) => onNumber((value) => value <= limit, `at most ${limit}`)),
  host: hostMatcher.transform(({ test, warnings }) =>
    onText(
      test,
      {
        describe: (_, { inDoubt }) =>
          `has a host that ${inDoubt ? 'matches' : 'does not match'} the rule's "host" condition`,
        whyInDoubt: whyHostInDoubt,
      },
      warnings,
    ),
  ),
  within: oneOrMore(folder).transform(withinAny),
};

const operators = strictMapping({
  ...z.object(OPERATORS).partial().shape,
  exists: z.boolean().optional(),
}).refine(({ exists, ...rest }) => exists !== false || Object.keys(rest).length === 0, {
  error:
    '"exists: false" cannot be combined with another operator. Give each its own entry under "or".',
});

/** An absent value is `undefined`, and satisfies nothing but `exists: false`. */
export const valueMatcher: z.ZodType<ValueMatcher> = matcherSchema(
  operators,
  OPERATORS.is.transform((is) => ({ is })),
).transform(({ exists = true, ...rest }): ValueMatcher => {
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
  const explain: ValueMatcher['explain'] = (
    subject,
    value,
    facts,
    inDoubt,
    mask,
    isUri = false,
  ) => {
    if (value === undefined) {
      return { text: `${subject} is not given` };
    }
    if (value === UNKNOWN_FACT) {
      return { text: `${subject} is not known`, isInDoubt: true };
    }
    const start = `${subject} is ${quoteValue(value, mask)}`;
    const context = { facts, inDoubt, isUri, budget: facts.budget ?? new WorkBudget() };
    try {
      const { text, isInDoubt } = explainOperators(all, value, context);
      return { text: text ? `${start}, which ${text}` : start, isInDoubt };
    } catch (error) {
      if (error instanceof BudgetExceededError) {
        return { text: start };
      }
      throw error;
    }
  };
  return Object.assign(matches, {
    explain,
    warnings: all.flatMap(({ warnings = [] }) => warnings),
  });
});

/** A match takes every operator, so one doubt puts it in doubt. A mismatch takes only one. */
function explainOperators(
  all: readonly Operator[],
  value: unknown,
  context: texts.MatchContext,
): Clause {
  const { inDoubt: matched } = context;
  const deciding = matched ? all : all.filter(({ test }) => !test(value, context));
  const sure = deciding.filter(
    ({ test }) => test(value, { ...context, inDoubt: !matched }) === matched,
  );
  const unsure = deciding.find((operator) => !sure.includes(operator));
  return unsure && (matched || sure.length === 0)
    ? { text: unsure.whyInDoubt(value, context), isInDoubt: true }
    : { text: sure.map(({ describe }) => describe(value, context)).join(' and ') };
}

function wrongType(value: unknown, expected: string): string {
  const advice = Array.isArray(value) ? ' (a rule reads the items of a list with ".*")' : '';
  return `has the wrong type: the rule expects ${expected}${advice}`;
}

function otherSpelling(text: string, { isUri, budget }: texts.MatchContext): string {
  return interpretUrl(text, isUri, budget)
    ? 'is a URL that servers can read in several ways, and the rule matches only some of them'
    : 'can be read in several ways (such as by its file name, with "~" or ".." resolved, or in another Unicode form), and the rule matches only some of them';
}

/** The operand that matched, or the first few if none did. */
function nameOperands(
  operands: readonly string[],
  matched: boolean,
  matchesAlone: (index: number) => boolean,
): string {
  const isSearched = matched && operands.length > 1 && operands.length <= MAX_SEARCHED_OPERANDS;
  const found = isSearched ? operands.find((_, index) => matchesAlone(index)) : undefined;
  const named = found === undefined ? operands : [found];
  return named.length > MAX_NAMED_OPERANDS
    ? `${matched ? 'one' : 'any'} of the ${named.length} that the rule lists`
    : named.map((operand) => JSON.stringify(operand)).join(' or ');
}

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
  const expected = Object.entries(TYPE_NAMES).flatMap(([type, name]) =>
    types.has(type) ? name : [],
  );
  return {
    test,
    describe: (_, { inDoubt }) => `the rule ${inDoubt === isWanted ? 'lists' : 'does not list'}`,
    whyInDoubt: (value, context) => {
      if (!types.has(typeof value)) {
        return wrongType(value, expected.join(' or '));
      }
      return typeof value === 'string'
        ? otherSpelling(value, context)
        : 'is too large a number to compare exactly';
    },
    warnings: lintStars(strings),
  };
}

function onText(
  test: texts.TextPredicate,
  words: TextWords,
  warnings?: readonly string[],
): Operator {
  return {
    test: (value, context) => (typeof value === 'string' ? test(value, context) : context.inDoubt),
    describe: (value, context) => words.describe(String(value), context),
    whyInDoubt: (value, context) =>
      typeof value === 'string'
        ? (words.whyInDoubt?.(value, context) ?? otherSpelling(value, context))
        : wrongType(value, TYPE_NAMES.string),
    warnings,
  };
}

function substring(
  compile: (part: string) => texts.TextPredicate,
  yes: string,
  no: string,
): z.ZodType<Operator> {
  return plainTextSchema.transform((part) => {
    const describe: TextWords['describe'] = (_, { inDoubt }) =>
      `${inDoubt ? yes : no} ${JSON.stringify(part)}`;
    return onText(compile(part), { describe }, lintStars([part]));
  });
}

function anyGlob(patterns: readonly RegexOrGlob[]): Operator {
  const sources = patterns.map(({ source }) => source);
  const alone: texts.TextPredicate[] = [];
  const describe: TextWords['describe'] = (text, context) => {
    const matchesAlone = (index: number): boolean =>
      (alone[index] ??= texts.matchesAnyGlob(patterns.slice(index, index + 1)))(text, context);
    const verb = context.inDoubt ? 'matches' : 'does not match';
    return `${verb} ${nameOperands(sources, context.inDoubt, matchesAlone)}`;
  };
  const whyInDoubt: TextWords['whyInDoubt'] = (text, context) => {
    const pattern = describe(text, { ...context, inDoubt: true });
    return interpretUrl(text, context.isUri, context.budget)
      ? undefined
      : `${pattern} in only some of its spellings, such as by its file name alone or with ".." resolved`;
  };
  return onText(texts.matchesAnyGlob(patterns), { describe, whyInDoubt }, lintVariables(sources));
}

function onNumber(test: (value: number) => boolean, range: string): Operator {
  return {
    test: (value, { inDoubt }) => (typeof value === 'number' ? test(value) : inDoubt),
    describe: (_, { inDoubt }) => `is ${inDoubt ? '' : 'not '}${range}`,
    whyInDoubt: (value) => wrongType(value, TYPE_NAMES.number),
  };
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
  const name: TextWords['describe'] = (text, context) =>
    nameOperands(written, context.inDoubt, (index) =>
      Boolean(withinAny(written.slice(index, index + 1)).test(text, context)),
    );
  const words: TextWords = {
    describe: (text, context) => `is ${context.inDoubt ? '' : 'not '}within ${name(text, context)}`,
    whyInDoubt: (text, context) => {
      if (!context.facts.locate?.(text)) {
        return isAbsolute(text) || /^file:/i.test(text) || text.includes('\0')
          ? 'is a path that the firewall cannot resolve'
          : 'is a relative path, and the firewall cannot tell where this server starts it';
      }
      return needsProject && projectOf(context.facts) === undefined
        ? 'cannot be compared with $project, as the agent has no project folder'
        : `may or may not be within ${name(text, { ...context, inDoubt: true })}, depending on how the server resolves it`;
    },
  };
  return onText(test, words, warnings);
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
