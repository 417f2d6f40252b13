/** Matches a value that an agent chose, and that may therefore be anything. */
import { z } from 'zod';
import { UNKNOWN, type Facts } from './facts.js';
import { matcherForms, stringMatcher, text } from './matchers.js';
import { glob, regularExpression, type Pattern } from './patterns.js';
import { mapping, oneOrMore } from './syntax/shapes.js';
import { tidy } from './tidy.js';
import { combine, type Truth } from './truth.js';

/** `inDoubt` is the answer for a value of the wrong type, or one that could be read in two ways. */
export type ValueTest = (value: unknown, facts: Facts, inDoubt: boolean) => Truth;

type Scalar = string | number | boolean;

const PROJECT = /^\$project(?=$|[\\/])/;

const scalar = z.union([text, z.number(), z.boolean()], {
  error: 'Expected text, a number, true or false.',
});

/** The config's reader keeps `1.50` as text, so that nothing loses its digits. */
const bound = z.preprocess(
  (input) =>
    typeof input === 'string' && /^-?[\d.]+(e[+-]?\d+)?$/i.test(input) ? Number(input) : input,
  z.number(),
);

const folder = text.refine(
  (path) => PROJECT.test(path) || /^(~$|~?[\\/]|[a-z]:[\\/])/i.test(path),
  {
    error: 'Expected an absolute path, or one that starts with ~ or $project.',
  },
);

/** Each operator reads its operand, and gives a test. */
const OPERATORS = {
  is: scalar.transform((one) => among([one], true)),
  not: scalar.transform((one) => among([one], false)),
  in: z.array(scalar).transform((list) => among(list, true)),
  not_in: z.array(scalar).transform((list) => among(list, false)),
  contains: text.transform((part) => onText((value) => value.includes(part))),
  starts_with: text.transform((part) => onText((value) => value.startsWith(part))),
  ends_with: text.transform((part) => onText((value) => value.endsWith(part))),
  matches: regularExpression.transform(onText),
  glob: oneOrMore(glob).transform(likeAny),
  gt: bound.transform((limit) => onNumber((value) => value > limit)),
  gte: bound.transform((limit) => onNumber((value) => value >= limit)),
  lt: bound.transform((limit) => onNumber((value) => value < limit)),
  lte: bound.transform((limit) => onNumber((value) => value <= limit)),
  host: stringMatcher.transform(({ test }) => onHost(test)),
  within: oneOrMore(folder).transform(withinAny),
};

const operators = mapping({
  ...z.object(OPERATORS).partial().shape,
  exists: z.boolean().optional(),
}).refine(({ exists, ...rest }) => exists !== false || Object.keys(rest).length === 0, {
  error: 'An absent value satisfies no other operator. Give each its own entry under "or".',
});

/** An absent value is `undefined`, and satisfies nothing but `exists: false`. */
export const valueMatcher: z.ZodType<ValueTest> = matcherForms(
  operators,
  OPERATORS.is.transform((is) => ({ is })),
  'To match any of several values, write { in: [a, b] }.',
).transform(({ exists = true, ...rest }): ValueTest => {
  const tests = Object.values(rest);
  return (value, facts, inDoubt) => {
    if (value === undefined || !exists) {
      return value === undefined && !exists;
    }
    return combine(tests, false, (test) =>
      value === UNKNOWN ? undefined : test(value, facts, inDoubt),
    );
  };
});

/** A server may take `1` or `"yes"` for `true`, so another type is never simply "not equal". */
function among(list: readonly Scalar[], isWanted: boolean): ValueTest {
  const values = new Set<unknown>(list);
  const types = new Set<string>(list.map((item) => typeof item));
  return (value, _, inDoubt) => {
    const isRounded = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
    const isComparable = (types.has(typeof value) || list.length === 0) && !isRounded;
    return isComparable ? values.has(value) === isWanted : inDoubt;
  };
}

function onText(test: Pattern): ValueTest {
  return (value, _, inDoubt) => (typeof value === 'string' ? test(value) : inDoubt);
}

function onNumber(test: (value: number) => boolean): ValueTest {
  return (value, _, inDoubt) => (typeof value === 'number' ? test(value) : inDoubt);
}

/** `a/../b` is not under `a`, whatever it looks like, so the tidied path must agree. */
function likeAny(patterns: readonly Pattern[]): ValueTest {
  return (value, _, inDoubt) =>
    typeof value === 'string'
      ? combine([...new Set([value, tidy(value)])], inDoubt, (reading) =>
          patterns.some((test) => test(reading)),
        )
      : inDoubt;
}

/** Parsers disagree about a URL with a user name, a backslash or white space before its path. */
function onHost(test: Pattern): ValueTest {
  return (value, _, inDoubt) => {
    const isClear =
      typeof value === 'string' && /^[a-z][\w+.-]*:\/\/[^\s\\@/?#%]+([/?#]|$)/i.test(value);
    return isClear && URL.canParse(value)
      ? test(new URL(value).hostname.toLowerCase().replace(/\.$/, ''))
      : inDoubt;
  };
}

function withinAny(folders: readonly string[]): ValueTest {
  const needsProject = folders.some((path) => PROJECT.test(path));
  return (value, facts, inDoubt) => {
    const { locate } = facts;
    const places = typeof value === 'string' ? locate?.(value) : undefined;
    if (!places) {
      return inDoubt;
    }
    const project = needsProject ? projectOf(facts) : undefined;
    // Without a project, `$project` stays as it is, which is no absolute path.
    const roots = folders.map((path) => locate?.(path.replace(PROJECT, (name) => project ?? name)));
    return combine(places, inDoubt, (place) =>
      roots.some((root) => root?.some((each) => contains(each, place)) ?? inDoubt),
    );
  };
}

/** Desktop agents start their servers in `/` or in the home folder, and neither is a project. */
function projectOf({ locate, project }: Pick<Facts, 'locate' | 'project'>): string | undefined {
  const [places = [], homes = []] = project === undefined ? [] : [locate?.(project), locate?.('~')];
  const holdsHome = places.some((place) => homes.some((home) => contains(place, home)));
  return holdsHome ? undefined : project;
}

function contains(folder: string, place: string): boolean {
  return `${place}/`.startsWith(folder.replace(/\/?$/, '/'));
}
