/** One side of a predicate: a constant, a field of the request, an attribute, or a time worked out from one. */
import { z } from 'zod';
import { timezoneSchema } from '../criteria/time.js';
import { UNKNOWN } from '../facts.js';
import { word } from '../matchers.js';
import { byForm, isMapping, mapping, oneOf, refusal, takes } from '../syntax/shapes.js';
import { asMoment, asNumber, Moment } from './compare.js';

export const REQUEST_FIELDS = ['principalId', 'assetId', 'action'] as const;
const QUERY_FIELDS = [...REQUEST_FIELDS, 'time.now'] as const;

export type QueryField = (typeof QUERY_FIELDS)[number];

/** Each gives `undefined` for a value that is missing, and `UNKNOWN` for one that is not known yet. */
export interface Scope {
  readonly field: (name: QueryField) => unknown;
  readonly attribute: (node: string, name: string) => unknown;
}

/** What a part of a snippet reads. */
export type Reading =
  { readonly field: QueryField } | { readonly node: string; readonly attribute: string };

export interface Operand {
  readonly words: string;
  readonly reads: readonly Reading[];
  readonly value: (scope: Scope) => unknown;
}

export const FIELD_WORDS: Readonly<Record<QueryField, string>> = {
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

const queryField = byForm(
  () => [oneOf(QUERY_FIELDS)],
  (input) =>
    typeof input === 'string' && input.startsWith('principal.ipAddress')
      ? refusal(NO_ADDRESS)
      : oneOf(QUERY_FIELDS),
);

/** The config's reader keeps `1.50` as text, so that nothing loses its digits. */
const number = takes(
  z.preprocess((input) => asNumber(input) ?? input, z.number()),
  () => [z.number()],
);

const attribute = mapping({
  nodeName: word,
  attributeId: word.optional(),
  attributeName: word.optional(),
})
  .refine(({ attributeId, attributeName }) => !attributeId !== !attributeName, {
    error: 'Give one of "attributeId" and "attributeName".',
  })
  .transform(({ nodeName: node, attributeId, attributeName }): Operand => {
    const name = attributeId ?? attributeName ?? '';
    return {
      words: `${node}.${name}`,
      reads: [{ node, attribute: name }],
      value: (scope) => scope.attribute(node, name),
    };
  });

const side: z.ZodType<Operand> = byForm(
  () => Object.values(FORMS),
  (input) => {
    const keys = isMapping(input) ? Object.keys(input) : [];
    const [, form] = Object.entries(FORMS).find(([key]) => keys.includes(key)) ?? [];
    return form ?? refusal(`Expected one of: ${Object.keys(FORMS).join(', ')}.`);
  },
);

const toTimezone = mapping({
  lhs: side,
  op: z.literal('ToTimezone'),
  rhs: mapping({ string: timezoneSchema }),
}).transform(({ lhs, rhs: { string: zone } }) =>
  fromMoment(lhs, `${lhs.words} in ${zone.name}`, (moment) =>
    moment.isDay ? moment : new Moment(moment.time, zone.wall(moment.time)),
  ),
);

const getField = mapping({
  lhs: side,
  op: oneOf(['GetField', 'ToTimezone']),
  rhs: mapping({ string: oneOf(keysOf(TIME_FIELDS)) }),
}).transform(({ lhs, rhs: { string: field } }) =>
  fromMoment(lhs, `the ${field} of ${lhs.words}`, ({ wall, isDay }) =>
    isDay && /Hour|Minute|Second/.test(field) ? undefined : TIME_FIELDS[field](new Date(wall)),
  ),
);

const expression = byForm(
  () => [toTimezone, getField],
  (input) => (isMapping(input) && input.op === 'ToTimezone' ? toTimezone : getField),
);

/** By the key that marks each. */
const FORMS: Readonly<Record<string, z.ZodType<Operand>>> = {
  nodeName: attribute,
  queryFieldName: mapping({ queryFieldName: queryField }).transform(
    ({ queryFieldName: field }): Operand => ({
      words: FIELD_WORDS[field],
      reads: [{ field }],
      value: (scope) => scope.field(field),
    }),
  ),
  expr: mapping({ expr: expression }).transform(({ expr }) => expr),
  string: constant('string', word),
  boolean: constant('boolean', z.boolean()),
  integer: constant('integer', number.refine(Number.isInteger, 'Expected a whole number.')),
  number: constant('number', number),
  date: constant('date', moment(true, 'a date such as 2026-03-01'), asMoment),
  dateTime: constant('dateTime', moment(false, 'a time such as 2026-03-01T09:00:00Z'), asMoment),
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
): z.ZodType<Operand> {
  return mapping({ [key]: schema }).transform(({ [key]: written }) => {
    const value = read(written);
    return { words: JSON.stringify(written), reads: [], value: () => value };
  });
}

function moment(isDay: boolean, expected: string): z.ZodType<string> {
  const error = `Expected ${expected}.`;
  return z.string({ error }).refine((text) => asMoment(text)?.isDay === isDay, { error });
}

function fromMoment(source: Operand, words: string, derive: (moment: Moment) => unknown): Operand {
  return {
    words,
    reads: source.reads,
    value: (scope) => {
      const value = source.value(scope);
      const moment = asMoment(value);
      return value === UNKNOWN ? UNKNOWN : moment && derive(moment);
    },
  };
}
