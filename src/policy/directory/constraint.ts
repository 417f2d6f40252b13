/** A snippet document's `condition`: predicates, joined by `and`, `or` and `not`. */
import { z } from 'zod';
import { timezoneSchema } from '../criteria/time.js';
import { UNKNOWN_FACT } from '../facts.js';
import { textOrNumber } from '../matchers.js';
import { anchoredRegexSchema } from '../patterns.js';
import {
  failingSchema,
  isMapping,
  oneOf,
  oneOrMore,
  schemaByInput,
  strictMapping,
  withJsonSchemaForms,
} from '../syntax/shapes.js';
import { combineTristate, negateTristate, type Tristate } from '../tristate.js';
import {
  coerceToNumber,
  coerceToText,
  coerceToTime,
  CsvCell,
  SNIPPET_COMPARISONS,
  ZonedTime,
  type ValueComparison,
} from './compare.js';
import type { Indeterminate } from './graph.js';

export const SNIPPET_REQUEST_FIELDS = ['principalId', 'assetId', 'action'] as const;
const QUERY_FIELDS = [...SNIPPET_REQUEST_FIELDS, 'time.now'] as const;

export type SnippetQueryField = (typeof QUERY_FIELDS)[number];

/** Each gives `undefined` for a value that is missing, and `UNKNOWN_FACT` for one that is not known yet. */
export interface OperandScope {
  readonly field: (name: SnippetQueryField) => unknown;
  readonly attribute: (node: string, name: string) => unknown;
}

/** What a part of a snippet reads. */
export type OperandReference =
  { readonly field: SnippetQueryField } | { readonly node: string; readonly attribute: string };

export interface SnippetOperand {
  readonly words: string;
  readonly reads: readonly OperandReference[];
  readonly value: (scope: OperandScope) => unknown;
}

export const QUERY_FIELD_LABELS: Readonly<Record<SnippetQueryField, string>> = {
  principalId: 'the principal',
  assetId: 'the asset',
  action: 'the action',
  'time.now': 'the time',
};

const TIME_FIELDS = {
  Year: (date: Date) => date.getUTCFullYear(),
  Month: (date: Date) => date.getUTCMonth() + 1,
  Day: (date: Date) => date.getUTCDate(),
  // Monday is 1 and Sunday is 7: SGNL's own example of weekdays is "at most 5".
  DayOfWeek: (date: Date) => date.getUTCDay() || 7,
  Hour: (date: Date) => date.getUTCHours(),
  Minute: (date: Date) => date.getUTCMinutes(),
  Second: (date: Date) => date.getUTCSeconds(),
};

const NO_ADDRESS =
  'A laptop cannot know its public address or where it is. Leave that to a decision service.';

const queryField = schemaByInput(
  () => [oneOf(QUERY_FIELDS)],
  (input) =>
    typeof input === 'string' && input.startsWith('principal.ipAddress')
      ? failingSchema(NO_ADDRESS)
      : oneOf(QUERY_FIELDS),
);

/** The config's reader keeps `1.50` as text, so that nothing loses its digits. */
const number = withJsonSchemaForms(
  z.preprocess((input) => coerceToNumber(input) ?? input, z.number()),
  () => [z.number()],
);

const attribute = strictMapping({
  nodeName: textOrNumber,
  attributeId: textOrNumber.optional(),
  attributeName: textOrNumber.optional(),
})
  .refine(({ attributeId, attributeName }) => !attributeId !== !attributeName, {
    error: 'Give one of "attributeId" and "attributeName".',
  })
  .transform(({ nodeName: node, attributeId, attributeName }): SnippetOperand => {
    const name = attributeId ?? attributeName ?? '';
    return {
      words: `${node}.${name}`,
      reads: [{ node, attribute: name }],
      value: (scope) => scope.attribute(node, name),
    };
  });

const operandSchema: z.ZodType<SnippetOperand> = schemaByInput(
  () => Object.values(OPERANDS),
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    const [, form] = Object.entries(OPERANDS).find(([key]) => keys.includes(key)) ?? [];
    return form ?? failingSchema(`Expected one of: ${Object.keys(OPERANDS).join(', ')}.`);
  },
);

const toTimezone = strictMapping({
  lhs: operandSchema,
  op: z.literal('ToTimezone'),
  rhs: strictMapping({ string: timezoneSchema }),
}).transform(({ lhs, rhs: { string: zone } }) =>
  fromMoment(lhs, `${lhs.words} in ${zone.name}`, (moment) =>
    moment.isDay ? moment : new ZonedTime(moment.time, zone.wall(moment.time)),
  ),
);

const getField = strictMapping({
  lhs: operandSchema,
  op: oneOf(['GetField', 'ToTimezone']),
  rhs: strictMapping({ string: oneOf(keysOf(TIME_FIELDS)) }),
}).transform(({ lhs, rhs: { string: field } }) =>
  fromMoment(lhs, `the ${field} of ${lhs.words}`, ({ wall, isDay }) =>
    isDay && /Hour|Minute|Second/.test(field) ? undefined : TIME_FIELDS[field](new Date(wall)),
  ),
);

const expression = schemaByInput(
  () => [toTimezone, getField],
  (input) => (isMapping(input) && input.op === 'ToTimezone' ? toTimezone : getField),
);

/** By the key that marks each. */
const OPERANDS: Readonly<Record<string, z.ZodType<SnippetOperand>>> = {
  nodeName: attribute,
  queryFieldName: strictMapping({ queryFieldName: queryField }).transform(
    ({ queryFieldName: field }): SnippetOperand => ({
      words: QUERY_FIELD_LABELS[field],
      reads: [{ field }],
      value: (scope) => scope.field(field),
    }),
  ),
  expr: strictMapping({ expr: expression }).transform(({ expr }) => expr),
  string: constant('string', textOrNumber),
  boolean: constant('boolean', z.boolean()),
  integer: constant('integer', number.refine(Number.isInteger, 'Expected a whole number.')),
  number: constant('number', number),
  date: constant('date', moment(true, 'a date such as 2026-03-01'), coerceToTime),
  dateTime: constant(
    'dateTime',
    moment(false, 'a time such as 2026-03-01T09:00:00Z'),
    coerceToTime,
  ),
};

export function keysOf<Key extends string>(table: Readonly<Record<Key, unknown>>): Key[] {
  // The tables are literals, which have no other keys.
  return Object.keys(table) as Key[];
}

function constant(
  key: string,
  schema: z.ZodType,
  read = (written: unknown): unknown => written,
): z.ZodType<SnippetOperand> {
  return strictMapping({ [key]: schema }).transform(({ [key]: written }) => {
    const value = read(written);
    return { words: JSON.stringify(written), reads: [], value: () => value };
  });
}

function moment(isDay: boolean, expected: string): z.ZodType<string> {
  const error = `Expected ${expected}.`;
  return z.string({ error }).refine((text) => coerceToTime(text)?.isDay === isDay, { error });
}

function fromMoment(
  source: SnippetOperand,
  words: string,
  derive: (moment: ZonedTime) => unknown,
): SnippetOperand {
  return {
    words,
    reads: source.reads,
    value: (scope) => {
      const value = source.value(scope);
      const moment = coerceToTime(value);
      return value === UNKNOWN_FACT ? UNKNOWN_FACT : moment && derive(moment);
    },
  };
}

export interface ConstraintScope extends OperandScope {
  readonly note: (doubt: Indeterminate) => void;
}

export interface SnippetConstraint {
  readonly words: string;
  readonly reads: readonly OperandReference[];
  /** `inDoubt` is the answer for a value that is missing or of another type. `not` turns it over. */
  readonly holds: (scope: ConstraintScope, inDoubt: boolean) => Tristate;
}

const comparison = strictMapping({
  lhs: operandSchema,
  op: oneOf([...keysOf(SNIPPET_COMPARISONS), 'RegexEqualTo']),
  rhs: operandSchema,
}).transform(({ lhs, op, rhs }) => {
  // The form below takes the last operator. It is listed here for the sake of suggestions.
  const { words, test } = SNIPPET_COMPARISONS[op as keyof typeof SNIPPET_COMPARISONS];
  return compare(lhs, words, rhs, op === 'Contains' ? containsOrHas : test);
});

const patternMatch = strictMapping({
  lhs: operandSchema,
  op: z.literal('RegexEqualTo'),
  rhs: strictMapping({ string: anchoredRegexSchema }),
}).transform(({ lhs, rhs: { string: pattern } }) => {
  const rhs = { words: JSON.stringify(pattern.text), reads: [], value: () => pattern.text };
  return compare(lhs, 'matches', rhs, (value) => {
    const text = coerceToText(value);
    return text === undefined ? undefined : pattern.test(text);
  });
});

const predicate = schemaByInput(
  () => [comparison, patternMatch],
  (input) => (isMapping(input) && input.op === 'RegexEqualTo' ? patternMatch : comparison),
);

export const snippetConstraintSchema: z.ZodType<SnippetConstraint> = schemaByInput(
  () => [...FORMS.values()],
  (input) => {
    const [key = '', extra] = isMapping(input) ? Object.keys(input) : [];
    const form = extra === undefined ? FORMS.get(key) : undefined;
    return form ?? failingSchema('Expected exactly one of: predicate, and, or, not.');
  },
);

const parts = z
  .array(snippetConstraintSchema)
  .min(1, { error: 'This is empty. Give it a predicate.' });

const FORMS = new Map<string, z.ZodType<SnippetConstraint>>([
  ['predicate', strictMapping({ predicate }).transform((written) => written.predicate)],
  ['and', strictMapping({ and: parts }).transform(({ and }) => join(and, 'and'))],
  ['or', strictMapping({ or: parts }).transform(({ or }) => join(or, 'or'))],
  [
    'not',
    strictMapping({ not: oneOrMore(snippetConstraintSchema) }).transform(({ not }) => noneOf(not)),
  ],
]);

function join(all: readonly SnippetConstraint[], operator: 'and' | 'or'): SnippetConstraint {
  const words = all.map((part) => part.words).join(` ${operator} `);
  return {
    words: all.length > 1 ? `(${words})` : words,
    reads: all.flatMap(({ reads }) => reads),
    holds: (scope, inDoubt) =>
      combineTristate(all, operator === 'or', (part) => part.holds(scope, inDoubt)),
  };
}

function noneOf(all: readonly SnippetConstraint[]): SnippetConstraint {
  const { words, reads, holds } = join(all, 'or');
  return {
    words: `it is not so that ${words}`,
    reads,
    holds: (scope, inDoubt) => negateTristate(holds(scope, !inDoubt)),
  };
}

function compare(
  lhs: SnippetOperand,
  verb: string,
  rhs: SnippetOperand,
  test: ValueComparison,
): SnippetConstraint {
  const words = `${lhs.words} ${verb} ${rhs.words}`;
  const doubt: Indeterminate = {
    code: 'fact-missing',
    text: `In ${words}, a value is missing or cannot be read as that type.`,
  };
  return {
    words,
    reads: [...lhs.reads, ...rhs.reads],
    holds: (scope, inDoubt) => {
      // As for an argument, a rule that refuses needs one element of a list, and one that allows needs all.
      const judge = (left: unknown, right: unknown): Tristate => {
        const answer = test(left, right);
        if (answer !== undefined) {
          return answer;
        }
        if (isFilledList(right)) {
          return combineTristate(right, inDoubt, (item) => judge(left, item));
        }
        if (isFilledList(left) && test !== containsOrHas) {
          return combineTristate(left, inDoubt, (item) => judge(item, right));
        }
        const text = [left, right]
          .map((side) => side instanceof CsvCell && side.problem)
          .find(Boolean);
        scope.note(text ? { ...doubt, text } : doubt);
        return inDoubt;
      };
      const [left, right] = [lhs.value(scope), rhs.value(scope)];
      return left === UNKNOWN_FACT || right === UNKNOWN_FACT ? undefined : judge(left, right);
    },
  };
}

/** A list contains its elements, and not the parts of their text. */
function containsOrHas(whole: unknown, part: unknown): boolean | undefined {
  if (!Array.isArray(whole)) {
    return SNIPPET_COMPARISONS.Contains.test(whole, part);
  }
  return part === undefined
    ? undefined
    : combineTristate(whole, true, (item) => SNIPPET_COMPARISONS.EqualTo.test(item, part));
}

function isFilledList(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.length > 0;
}
