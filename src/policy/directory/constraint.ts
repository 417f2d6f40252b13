/** The `condition` of a snippet document: predicates on operands, joined by `and`, `or` and `not`. */
import { z } from 'zod';
import { timezoneSchema } from '../criteria/time.js';
import { UNKNOWN_FACT } from '../facts.js';
import { textOrNumber } from '../matchers.js';
import { anchoredRegexSchema } from '../patterns.js';
import {
  eitherSchema,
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
import type { IndeterminateCause } from './graph.js';

export const SNIPPET_REQUEST_FIELDS = ['principalId', 'assetId', 'action'] as const;
const QUERY_FIELDS = [...SNIPPET_REQUEST_FIELDS, 'time.now'] as const;

export type SnippetQueryField = (typeof QUERY_FIELDS)[number];

/** The values that a constraint reads: undefined if missing, and `UNKNOWN_FACT` if not yet bound. */
export interface SnippetConstraintContext {
  readonly field: (name: SnippetQueryField) => unknown;
  readonly attribute: (node: string, name: string) => unknown;
  readonly note: (reason: IndeterminateCause) => void;
}

/** A query field or an attribute that a constraint reads. */
type Reference =
  { readonly field: SnippetQueryField } | { readonly node: string; readonly attribute: string };

/** One side of a predicate: a constant, a query field, an attribute, or a part of a time. */
interface Operand {
  readonly label: string;
  readonly reads: readonly Reference[];
  readonly value: (scope: SnippetConstraintContext) => unknown;
}

export const SNIPPET_FIELD_LABELS: Readonly<Record<SnippetQueryField, string>> = {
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
  "The firewall does not know this machine's public address or location. Use a decision service to check those.";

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
  .transform(({ nodeName: node, attributeId, attributeName }): Operand => {
    const name = attributeId ?? attributeName ?? '';
    return {
      label: `${node}.${name}`,
      reads: [{ node, attribute: name }],
      value: (scope) => scope.attribute(node, name),
    };
  });

const operandSchema: z.ZodType<Operand> = schemaByInput(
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
  fromTime(lhs, `${lhs.label} in ${zone.name}`, (time) =>
    time.isDay ? time : new ZonedTime(time.time, zone.wall(time.time)),
  ),
);

const getField = strictMapping({
  lhs: operandSchema,
  op: oneOf(['GetField', 'ToTimezone']),
  rhs: strictMapping({ string: oneOf(keysOf(TIME_FIELDS)) }),
}).transform(({ lhs, rhs: { string: field } }) =>
  fromTime(lhs, `the ${field} of ${lhs.label}`, ({ wall, isDay }) =>
    isDay && /Hour|Minute|Second/.test(field) ? undefined : TIME_FIELDS[field](new Date(wall)),
  ),
);

const expression = eitherSchema(
  toTimezone,
  getField,
  (input) => operatorOf(input) !== 'ToTimezone',
);

/** The forms of an operand, by the key that identifies each. */
const OPERANDS: Readonly<Record<string, z.ZodType<Operand>>> = {
  nodeName: attribute,
  queryFieldName: strictMapping({ queryFieldName: queryField }).transform((written): Operand => {
    const field = written.queryFieldName;
    const label = SNIPPET_FIELD_LABELS[field];
    return { label, reads: [{ field }], value: (scope) => scope.field(field) };
  }),
  expr: strictMapping({ expr: expression }).transform(({ expr }) => expr),
  string: constant('string', textOrNumber),
  boolean: constant('boolean', z.boolean()),
  integer: constant('integer', number.refine(Number.isInteger, 'Expected a whole number.')),
  number: constant('number', number),
  date: timeConstant('date', 'Expected a date such as 2026-03-01.'),
  dateTime: timeConstant('dateTime', 'Expected a time such as 2026-03-01T09:00:00Z.'),
};

function operatorOf(input: unknown): unknown {
  return isMapping(input) ? input.op : undefined;
}

function keysOf<Key extends string>(table: Readonly<Record<Key, unknown>>): Key[] {
  // The tables are literals, which have no other keys.
  return Object.keys(table) as Key[];
}

function constant(
  key: string,
  schema: z.ZodType,
  read = (written: unknown): unknown => written,
): z.ZodType<Operand> {
  return strictMapping({ [key]: schema }).transform(({ [key]: written }) => {
    const value = read(written);
    return { label: JSON.stringify(written), reads: [], value: () => value };
  });
}

function timeConstant(key: 'date' | 'dateTime', error: string): z.ZodType<Operand> {
  const isValid = (text: string): boolean => coerceToTime(text)?.isDay === (key === 'date');
  return constant(key, z.string({ error }).refine(isValid, { error }), coerceToTime);
}

function fromTime(source: Operand, label: string, derive: (time: ZonedTime) => unknown): Operand {
  return {
    label,
    reads: source.reads,
    value: (scope) => {
      const value = source.value(scope);
      const time = coerceToTime(value);
      return value === UNKNOWN_FACT ? UNKNOWN_FACT : time && derive(time);
    },
  };
}

interface Constraint {
  readonly label: string;
  readonly reads: readonly Reference[];
  /** `inDoubt` is the result for a value that is missing or of another type. `not` inverts it. */
  readonly holds: (scope: SnippetConstraintContext, inDoubt: boolean) => Tristate;
}

const comparison = strictMapping({
  lhs: operandSchema,
  op: oneOf([...keysOf(SNIPPET_COMPARISONS), 'RegexEqualTo']),
  rhs: operandSchema,
}).transform(({ lhs, op, rhs }) => {
  // `patternMatch` handles RegexEqualTo. It is listed above only so that it can be suggested.
  const { verb, test } = SNIPPET_COMPARISONS[op as keyof typeof SNIPPET_COMPARISONS];
  return compare(lhs, verb, rhs, op === 'Contains' ? containsOrHas : test);
});

const patternMatch = strictMapping({
  lhs: operandSchema,
  op: z.literal('RegexEqualTo'),
  rhs: strictMapping({ string: anchoredRegexSchema }),
}).transform(({ lhs, rhs: { string: pattern } }) => {
  const rhs = { label: JSON.stringify(pattern.source), reads: [], value: () => pattern.source };
  return compare(lhs, 'matches', rhs, (value) => {
    const text = coerceToText(value);
    return text === undefined ? undefined : pattern(text);
  });
});

const isPatternMatch = (input: unknown): boolean => operatorOf(input) === 'RegexEqualTo';
const predicate = eitherSchema(comparison, patternMatch, isPatternMatch);

export const snippetConstraintSchema: z.ZodType<Constraint> = schemaByInput(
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

const FORMS = new Map<string, z.ZodType<Constraint>>([
  ['predicate', strictMapping({ predicate }).transform((written) => written.predicate)],
  ['and', strictMapping({ and: parts }).transform(({ and }) => join(and, 'and'))],
  ['or', strictMapping({ or: parts }).transform(({ or }) => join(or, 'or'))],
  [
    'not',
    strictMapping({ not: oneOrMore(snippetConstraintSchema) }).transform(({ not }) => noneOf(not)),
  ],
]);

function join(all: readonly Constraint[], operator: 'and' | 'or'): Constraint {
  const label = all.map((part) => part.label).join(` ${operator} `);
  return {
    label: all.length > 1 ? `(${label})` : label,
    reads: all.flatMap(({ reads }) => reads),
    holds: (scope, inDoubt) =>
      combineTristate(all, operator === 'or', (part) => part.holds(scope, inDoubt)),
  };
}

function noneOf(all: readonly Constraint[]): Constraint {
  const { label, reads, holds } = join(all, 'or');
  return {
    label: `it is not true that ${label}`,
    reads,
    holds: (scope, inDoubt) => negateTristate(holds(scope, !inDoubt)),
  };
}

function compare(lhs: Operand, verb: string, rhs: Operand, test: ValueComparison): Constraint {
  const label = `${lhs.label} ${verb} ${rhs.label}`;
  const missing: IndeterminateCause = {
    code: 'fact-missing',
    text: `In ${label}, a value is missing or cannot be read as that type.`,
  };
  return {
    label,
    reads: [...lhs.reads, ...rhs.reads],
    holds: (scope, inDoubt) => {
      // As for arguments, `deny` and `ask` need one element of a list to match, and `allow` all.
      const compareValues = (left: unknown, right: unknown): Tristate => {
        const result = test(left, right);
        if (result !== undefined) {
          return result;
        }
        if (isFilledList(right)) {
          return combineTristate(right, inDoubt, (item) => compareValues(left, item));
        }
        if (isFilledList(left) && test !== containsOrHas) {
          return combineTristate(left, inDoubt, (item) => compareValues(item, right));
        }
        const text = [left, right]
          .map((side) => side instanceof CsvCell && side.problem)
          .find(Boolean);
        scope.note(text ? { ...missing, text } : missing);
        return inDoubt;
      };
      const [left, right] = [lhs.value(scope), rhs.value(scope)];
      return left === UNKNOWN_FACT || right === UNKNOWN_FACT
        ? undefined
        : compareValues(left, right);
    },
  };
}

/** On a list, `Contains` compares whole elements and not substrings. */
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
