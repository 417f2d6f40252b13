/**
 * Bounds what a JSON text would cost to build, without building it. Size alone does not: the three
 * bytes of `{},` become some sixty on the heap.
 */
import { RefusalError } from '../../enforcement/refusal.js';
import {
  endOfJsonString,
  nextJsonPunctuation,
  skipWhitespace,
} from '../../platform/json/json-text.js';

export const MAX_JSON_DEPTH = 512;

export interface JsonValueLimits {
  /** For a request or a notification, which the rules, the guards and the log all read. */
  readonly max_request_values: number;
  readonly max_response_values: number;
}

export const DEFAULT_VALUE_LIMITS: JsonValueLimits = {
  max_request_values: 250_000,
  max_response_values: 1_000_000,
};

/** For messages from the daemon, which has already applied the configured limits. */
export const NO_VALUE_LIMITS: JsonValueLimits = {
  max_request_values: Infinity,
  max_response_values: Infinity,
};

/** A key that V8 has not seen in its place costs about ten times as much as a value. */
const VALUES_PER_NEW_KEY = 10;
const MIN_NEW_KEYS = 100_000;
/** Beyond this many in one object, every key is as costly as a new one. */
const WIDE_OBJECT = 127;
/** V8 hashes a string of 16,384 characters or more by its length, so such keys all collide. */
const LONG_KEY_LENGTH = 16_000;
const MAX_LONG_KEYS = 16;

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

/** Random, so that a sender cannot choose keys whose hashes collide and count as one. A few do by chance. */
const SEED = Math.floor(Math.random() * 2 ** 30);

type Excess = 'depth' | 'values' | 'keys' | 'long keys';

function maxNewKeys(maxValues: number): number {
  return Math.max(MIN_NEW_KEYS, Math.floor(maxValues / VALUES_PER_NEW_KEY));
}

/**
 * Scans any text, valid or not, in linear time. Each object, array, string, number, boolean and
 * null is a value. A key is new unless an earlier object began with the same keys up to it, so the
 * rows of a table count their columns once.
 */
export function findExceededJsonLimit(
  text: string,
  maxValues: number,
  maxDepth = MAX_JSON_DEPTH,
): Excess | undefined {
  const maxKeys = maxNewKeys(maxValues);
  const newKeys = text.length > maxKeys ? new Set<number>() : undefined;
  /** For each open level, a hash of its keys so far. */
  const levels: number[] = [];
  /** For each open level, the number of its keys so far. */
  const widths: number[] = [];
  let wideKeys = 0;
  let values = 1;
  let longKeys = 0;
  let stringStart = 0;
  let stringEnd = 0;
  for (let index = 0; index < text.length; index = nextJsonPunctuation(text, index + 1)) {
    const code = text.charCodeAt(index);
    const isOpener = code === OPEN_OBJECT || code === OPEN_ARRAY;
    if (isOpener) {
      index = skipWhitespace(text, index + 1) - 1;
    }
    const startsValue = isOpener ? !isCloser(text.charCodeAt(index + 1)) : code === COMMA;
    if (startsValue && (values += 1) > maxValues) {
      return 'values';
    }
    if (code === QUOTE) {
      stringStart = index;
      stringEnd = endOfJsonString(text, index);
      index = stringEnd - 1;
    } else if (isOpener) {
      widths.push(0);
      if (levels.push(SEED) > maxDepth) {
        return 'depth';
      }
    } else if (isCloser(code)) {
      levels.pop();
      widths.pop();
    } else if (code === COLON && newKeys && stringEnd > stringStart) {
      if (stringEnd - stringStart > LONG_KEY_LENGTH + 2 && (longKeys += 1) > MAX_LONG_KEYS) {
        return 'long keys';
      }
      const hash = extendHash(levels.pop() ?? SEED, text, stringStart, stringEnd);
      levels.push(hash);
      stringStart = stringEnd;
      const width = (widths.pop() ?? 0) + 1;
      widths.push(width);
      if (width > WIDE_OBJECT) {
        wideKeys += 1;
      } else {
        newKeys.add(hash >> 2);
      }
      if (newKeys.size + wideKeys > maxKeys) {
        return 'keys';
      }
    }
  }
  return undefined;
}

/** The refusal for a text that exceeds `limit`, the value of the config's `limits.KEY`. */
export function jsonLimitError(excess: Excess, key: string, limit: number): RefusalError {
  if (excess === 'depth') {
    const message = `The message is nested more than ${MAX_JSON_DEPTH} levels deep.`;
    return new RefusalError('message-too-deep', message);
  }
  const what = {
    values: `${limit} JSON values. The user can raise limits.${key}.`,
    keys: `${maxNewKeys(limit)} different keys. The user can raise limits.${key} to ten times their number.`,
    'long keys': `${MAX_LONG_KEYS} keys that are longer than ${LONG_KEY_LENGTH} characters.`,
  };
  return new RefusalError('message-too-large', `The message has more than ${what[excess]}`);
}

function isCloser(code: number): boolean {
  return code === CLOSE_OBJECT || code === CLOSE_ARRAY;
}

function extendHash(hash: number, text: string, start: number, end: number): number {
  let extended = hash;
  for (let index = start; index < Math.min(end, start + LONG_KEY_LENGTH); index += 1) {
    extended = Math.imul(extended ^ text.charCodeAt(index), 0x5bd1e995);
    extended ^= extended >>> 15;
  }
  return extended;
}
