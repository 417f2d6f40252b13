import { isUtf8 } from 'node:buffer';
import { Refusal } from '../../enforcement/refusal.js';
import { isObject, type JsonObject } from '../../platform/json/values.js';
import { findAmbiguity } from './ambiguity.js';
import {
  DEFAULT_VALUE_LIMITS,
  findExcess,
  LONG_KEY,
  MAX_DEPTH,
  MAX_LONG_KEYS,
  maxNewKeys,
  type Excess,
  type ValueLimits,
} from './complexity.js';
import { envelopeOf, type Envelope } from './envelope.js';
import { elementsOf } from './json-text.js';
import type { Frame } from './lines.js';
import { toMessage, type Message } from './message.js';

export { MAX_DEPTH };
export const MAX_BATCH = 1000;

/** How most responses begin. With a method too it would be no message, so no request gains by it. */
const START_OF_RESPONSE =
  /^\{ ?(?:"(?:jsonrpc|id)": ?(?:"[^"\\]{0,200}"|\d{1,20}), ?){0,2}"(?:result|error)":/;

export interface Invalid {
  readonly kind: 'invalid';
  readonly envelope: Envelope;
  readonly refusal: Refusal;
}

export interface Batch {
  readonly kind: 'batch';
  readonly members: readonly (Message | Invalid)[];
}

export type Parsed = Message | Invalid | Batch;

/** Reads what an agent sent. */
export function parseFrame(frame: Frame, limits?: ValueLimits): Parsed {
  if (!Buffer.isBuffer(frame)) {
    const message = `The message is larger than ${frame.limit} bytes. The person can raise limits.max_request_bytes.`;
    const refusal = new Refusal('message-too-large', message);
    return { kind: 'invalid', envelope: frame.envelope, refusal };
  }
  if (!isUtf8(frame)) {
    const refusal = new Refusal('malformed-json', 'The message is not valid UTF-8.');
    return { kind: 'invalid', envelope: envelopeOf(frame), refusal };
  }
  return parseText(frame.toString(), limits);
}

export function parseText(raw: string, limits = DEFAULT_VALUE_LIMITS): Parsed {
  // Trimming also drops a byte-order mark, which .NET writers put first.
  const text = raw.trim();
  const tooComplex = checkComplexity(text, limits);
  if (tooComplex) {
    return tooComplex;
  }
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message quotes the input, which may hold a secret.
    return invalid(text, new Refusal('malformed-json', 'The message is not valid JSON.'));
  }
  if (!Array.isArray(value) || value.length === 0) {
    return parseOne(text, value);
  }
  if (value.length > MAX_BATCH) {
    return batchTooLong();
  }
  const values: unknown[] = value;
  const members = elementsOf(text).map((element, index) => parseOne(element, values[index]));
  return { kind: 'batch', members };
}

export function membersOf(parsed: Parsed): readonly (Message | Invalid)[] {
  return parsed.kind === 'batch' ? parsed.members : [parsed];
}

export function envelopeOfParsed(parsed: Parsed): Envelope {
  switch (parsed.kind) {
    case 'invalid':
      return parsed.envelope;
    case 'request':
      return { id: parsed.id, method: parsed.method, isResponse: false };
    case 'notification':
      return { method: parsed.method, isResponse: false };
    case 'response':
      return { id: parsed.id, isResponse: true };
    case 'batch':
      return { isResponse: false };
  }
}

/** Marks a well-formed message as one that will not be carried. */
export function invalidate(message: Message | Invalid, refusal: Refusal): Invalid {
  if (message.kind === 'invalid') {
    return message;
  }
  return { kind: 'invalid', envelope: envelopeOfParsed(message), refusal };
}

function parseOne(text: string, value: unknown): Message | Invalid {
  if (!isObject(value)) {
    return invalid('', new Refusal('invalid-message', 'A message must be a JSON object.'));
  }
  const ambiguity = findAmbiguity(text, value);
  if (ambiguity) {
    const message = `Two parsers could read the message differently: ${ambiguity}.`;
    return invalid(text, new Refusal('ambiguous-message', message));
  }
  const flaw = findFlaw(value);
  if (flaw) {
    return invalid(text, new Refusal('invalid-message', `This is not an MCP message: ${flaw}.`));
  }
  return toMessage(text, value);
}

function findFlaw(message: JsonObject): string | undefined {
  const { jsonrpc, id, method, params } = message;
  const hasAnswer = 'result' in message || 'error' in message;
  if (jsonrpc !== '2.0') {
    return '"jsonrpc" must be "2.0"';
  }
  if (method === undefined) {
    return hasAnswer ? undefined : 'it has no "method", "result" or "error"';
  }
  if (typeof method !== 'string' || hasAnswer) {
    return '"method" must be a string, with no "result" or "error" beside it';
  }
  if (id !== undefined && typeof id !== 'string' && typeof id !== 'number') {
    return '"id" must be a string or a number';
  }
  return isObject(params ?? {}) ? undefined : '"params" must be an object';
}

function checkComplexity(text: string, limits: ValueLimits): Parsed | undefined {
  const { max_request_values: ofRequest, max_response_values: ofResponse } = limits;
  const lower = Math.min(ofRequest, ofResponse);
  // Each level and each value takes a character, so a short text needs no scan.
  if (text.length <= MAX_DEPTH && text.length <= lower) {
    return undefined;
  }
  const isResponse = START_OF_RESPONSE.test(text);
  const first = isResponse ? ofResponse : lower;
  const firstExcess = findExcess(text, first);
  if (firstExcess === undefined) {
    return undefined;
  }
  // Only now is it worth another pass to learn whose message it is, and so which limit applies.
  const elements = elementsOf(text, MAX_BATCH + 1);
  if (elements.length > MAX_BATCH) {
    return batchTooLong();
  }
  const envelopes = (elements.length > 0 ? elements : [text]).map((each) =>
    envelopeOf(Buffer.from(each)),
  );
  const key =
    isResponse || envelopes.every((each) => each.isResponse)
      ? 'max_response_values'
      : 'max_request_values';
  const excess = limits[key] > first ? findExcess(text, limits[key]) : firstExcess;
  if (excess === undefined) {
    return undefined;
  }
  // Each member of a batch is refused under its own id, or its sender would go on waiting.
  const refusal = explainExcess(excess, key, limits[key]);
  const members = envelopes.map((envelope): Invalid => ({ kind: 'invalid', envelope, refusal }));
  const isBatch = elements.length > 0 && envelopes.some(({ id }) => id !== undefined);
  return isBatch ? { kind: 'batch', members } : members[0];
}

function explainExcess(excess: Excess, key: keyof ValueLimits, limit: number): Refusal {
  const tooLarge = (what: string): Refusal =>
    new Refusal('message-too-large', `The message has more than ${what}`);
  switch (excess) {
    case 'depth':
      return new Refusal(
        'message-too-deep',
        `The message is nested more than ${MAX_DEPTH} levels deep.`,
      );
    case 'values':
      return tooLarge(`${limit} JSON values. The user can raise limits.${key}.`);
    case 'keys':
      return tooLarge(
        `${maxNewKeys(limit)} different keys. The user can raise limits.${key} to ten times their number.`,
      );
    case 'long keys':
      return tooLarge(`${MAX_LONG_KEYS} keys that are longer than ${LONG_KEY} characters.`);
  }
}

function batchTooLong(): Invalid {
  const message = `The batch has more than ${MAX_BATCH} messages.`;
  return invalid('', new Refusal('message-too-large', message));
}

function invalid(text: string, refusal: Refusal): Invalid {
  return { kind: 'invalid', envelope: envelopeOf(Buffer.from(text)), refusal };
}
