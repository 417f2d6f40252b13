import { isUtf8 } from 'node:buffer';
import { findAmbiguity } from './ambiguity.js';
import { envelopeOf, type Envelope } from './envelope.js';
import { elementsOf, endOfString } from './json-text.js';
import type { Frame } from './lines.js';
import { isObject, toMessage, type JsonObject, type Message } from './message.js';
import { Refusal } from './refusal.js';

export const MAX_DEPTH = 512;
export const MAX_BATCH = 1000;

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
export function parseFrame(frame: Frame): Parsed {
  if (!Buffer.isBuffer(frame)) {
    const message = `The message is larger than ${frame.limit} bytes. The person can raise limits.max_request_bytes.`;
    const refusal = new Refusal('message-too-large', message);
    return { kind: 'invalid', envelope: frame.envelope, refusal };
  }
  if (!isUtf8(frame)) {
    const refusal = new Refusal('malformed-json', 'The message is not valid UTF-8.');
    return { kind: 'invalid', envelope: envelopeOf(frame), refusal };
  }
  return parseText(frame.toString());
}

export function parseText(raw: string): Parsed {
  // Trimming also drops a byte-order mark, which .NET writers put first.
  const text = raw.trim();
  // Each level takes a character, so a short text needs no scan.
  if (text.length > MAX_DEPTH && isTooDeep(text)) {
    const message = `The message is nested more than ${MAX_DEPTH} levels deep.`;
    return invalid(text, new Refusal('message-too-deep', message));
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
    const message = `The batch has more than ${MAX_BATCH} messages.`;
    return invalid('', new Refusal('message-too-large', message));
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

function isTooDeep(text: string): boolean {
  let depth = 0;
  for (let index = 0; index < text.length && depth <= MAX_DEPTH; index += 1) {
    const character = text[index];
    if (character === '"') {
      index = endOfString(text, index) - 1;
    } else if (character === '{' || character === '[') {
      depth += 1;
    } else if (character === '}' || character === ']') {
      depth -= 1;
    }
  }
  return depth > MAX_DEPTH;
}

function invalid(text: string, refusal: Refusal): Invalid {
  return { kind: 'invalid', envelope: envelopeOf(Buffer.from(text)), refusal };
}
