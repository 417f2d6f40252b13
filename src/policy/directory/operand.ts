/** One side of a predicate: a constant, a field of the request, an attribute, or a time worked out from one. */
import { z } from 'zod';
import { timezoneSchema } from '../criteria/time.js';
import { UNKNOWN_FACT } from '../facts.js';
import { textOrNumber } from '../matchers.js';
import {
  schemaByInput,
  isMapping,
  strictMapping,
  oneOf,
  failingSchema,
  withJsonSchemaForms,
} from '../syntax/shapes.js';
import { coerceToTime, coerceToNumber, ZonedTime } from './compare.js';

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

const side: z.ZodType<SnippetOperand> = schemaByInput(
  () => Object.values(FORMS),
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    const [, form] = Object.entries(FORMS).find(([key]) => keys.includes(key)) ?? [];
    return form ?? failingSchema(`Expected one of: ${Object.keys(FORMS).join(', ')}.`);
  },
);

const toTimezone = strictMapping({
  lhs: side,
  op: z.literal('ToTimezone'),
  rhs: strictMapping({ string: timezoneSchema }),
}).transform(({ lhs, rhs: { string: zone } }) =>
  fromMoment(lhs, `${lhs.words} in ${zone.name}`, (moment) =>
    moment.isDay ? moment : new ZonedTime(moment.time, zone.wall(moment.time)),
  ),
);

const getField = strictMapping({
  lhs: side,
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
const FORMS: Readonly<Record<string, z.ZodType<SnippetOperand>>> = {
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

export { side as operandSchema };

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
