/** The operators of a predicate. A CSV file has only text, which is coerced to the other type. */
import { z } from 'zod';

/** A time in some time zone, or a whole day. */
export class ZonedTime {
  constructor(
    readonly time: number,
    /** The local time, held in the UTC fields. */
    readonly wall: number,
    readonly isDay = false,
  ) {}
}

/** The text of a CSV cell, with its value as a number or a date in the format of its file. */
export class CsvCell {
  constructor(
    readonly text: string,
    readonly value: number | ZonedTime | undefined,
    /** Where the cell is, why it has no value, and how to fix that. It does not quote the cell. */
    readonly problem?: string,
  ) {}
}

/** Returns undefined if the values cannot be compared. */
export type ValueComparison = (left: unknown, right: unknown) => boolean | undefined;

const DAY_MS = 24 * 60 * 60_000;
const TIME =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|([+-]\d\d)(?::?(\d\d))?))?$/;
const isoDate = z.iso.date();

const BOOLEANS = new Map([
  ...['true', 'yes', '1'].map((word) => [word, true] as const),
  ...['false', 'no', '0'].map((word) => [word, false] as const),
]);

const atLeast = inOrder((difference) => difference >= 0);
const atMost = inOrder((difference) => difference <= 0);

/** SGNL's reference spells the two inclusive operators both ways. */
export const SNIPPET_COMPARISONS = {
  EqualTo: { verb: 'is', test: isEqual },
  Contains: { verb: 'contains', test: onTexts((whole, part) => whole.includes(part)) },
  StartsWith: { verb: 'starts with', test: onTexts((whole, part) => whole.startsWith(part)) },
  EndsWith: { verb: 'ends with', test: onTexts((whole, part) => whole.endsWith(part)) },
  GreaterThan: { verb: 'is above', test: inOrder((difference) => difference > 0) },
  GreaterThanOrEqual: { verb: 'is at least', test: atLeast },
  GreaterThanOrEqualTo: { verb: 'is at least', test: atLeast },
  LessThan: { verb: 'is below', test: inOrder((difference) => difference < 0) },
  LessThanOrEqual: { verb: 'is at most', test: atMost },
  LessThanOrEqualTo: { verb: 'is at most', test: atMost },
} satisfies Record<string, { verb: string; test: ValueComparison }>;

/** Undefined for a number outside the safe range, which has already lost digits in parsing. */
export function coerceToText(value: unknown): string | undefined {
  if (typeof value === 'number') {
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? undefined : String(value);
  }
  return textOf(value);
}

function textOf(value: unknown): string | undefined {
  if (value instanceof CsvCell) {
    return value.text;
  }
  return typeof value === 'string' ? value : undefined;
}

export function coerceToNumber(value: unknown): number | undefined {
  if (value instanceof CsvCell) {
    return typeof value.value === 'number' ? value.value : undefined;
  }
  const text = coerceToText(value) ?? '';
  const number = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  return Math.abs(number) <= Number.MAX_SAFE_INTEGER ? number : undefined;
}

/** Accepts only ISO 8601, with an offset on a time. `01/02/2026` and `09:00` are ambiguous. */
export function coerceToTime(value: unknown): ZonedTime | undefined {
  if (typeof value !== 'string') {
    const read = value instanceof CsvCell ? value.value : value;
    return read instanceof ZonedTime ? read : undefined;
  }
  const [, day, clock, hours = '+00', minutes = '00'] = TIME.exec(value) ?? [];
  const local = `${day ?? ''}T${clock ?? '00:00'}`;
  const time = Date.parse(`${local}${hours}:${minutes}`);
  return Number.isNaN(time) || !isoDate.safeParse(day).success
    ? undefined
    : new ZonedTime(time, Date.parse(`${local}Z`), clock === undefined);
}

function coerceToBoolean(value: unknown): boolean | undefined {
  return typeof value === 'boolean'
    ? value
    : BOOLEANS.get(coerceToText(value)?.toLowerCase() ?? '');
}

function isEqual(left: unknown, right: unknown): boolean | undefined {
  if (textOf(left) !== undefined && textOf(right) !== undefined) {
    return textOf(left) === textOf(right);
  }
  if (typeof left === 'boolean' || typeof right === 'boolean') {
    const [one, other] = [coerceToBoolean(left), coerceToBoolean(right)];
    return one === undefined || other === undefined ? undefined : one === other;
  }
  const difference = differenceOf(left, right);
  return difference === undefined ? undefined : difference === 0;
}

function onTexts(test: (left: string, right: string) => boolean): ValueComparison {
  return (left, right) => {
    const [one, other] = [coerceToText(left), coerceToText(right)];
    return one === undefined || other === undefined ? undefined : test(one, other);
  };
}

function inOrder(test: (difference: number) => boolean): ValueComparison {
  return (left, right) => {
    const difference = differenceOf(left, right);
    return difference === undefined ? undefined : test(difference);
  };
}

/** Subtracts two numbers or two times. Compared with a day, a time counts as its local day. */
function differenceOf(left: unknown, right: unknown): number | undefined {
  const [first, second] = [coerceToNumber(left), coerceToNumber(right)];
  if (first !== undefined && second !== undefined) {
    return first - second;
  }
  const [one, other] = [coerceToTime(left), coerceToTime(right)];
  if (!one || !other) {
    return undefined;
  }
  return one.isDay || other.isDay
    ? Math.floor(one.wall / DAY_MS) - Math.floor(other.wall / DAY_MS)
    : one.time - other.time;
}
