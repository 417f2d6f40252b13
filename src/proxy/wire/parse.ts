import { isUtf8 } from 'node:buffer';
import { findKeysDifferingInCase, findMiscasedKey } from '../../enforcement/key-case.js';
import { quoteName, RefusalError, type RefusalReason } from '../../enforcement/refusal.js';
import {
  decodeJsonString,
  endOfJsonString,
  jsonElements,
  nextJsonPunctuation,
} from '../../platform/json/json-text.js';
import { isObject, objectAt, type JsonObject } from '../../platform/json/values.js';
import {
  DEFAULT_VALUE_LIMITS,
  jsonLimitError,
  findExceededJsonLimit,
  MAX_JSON_DEPTH,
  type JsonValueLimits,
} from './complexity.js';
import { scanEnvelope, type MessageEnvelope } from './envelope.js';
import type { MessageFrame } from './lines.js';
import { toMcpMessage, type McpMessage } from './message.js';

export const MAX_BATCH_MESSAGES = 1000;

/** How most responses begin. A request cannot exploit this: with `result` it is invalid. */
const START_OF_RESPONSE =
  /^\{ ?(?:"(?:jsonrpc|id)": ?(?:"[^"\\]{0,200}"|\d{1,20}), ?){0,2}"(?:result|error)":/;

const ENVELOPE_KEYS = ['jsonrpc', 'id', 'method', 'params', 'result', 'error'];
const CHECKED_PARAMS = new Map([
  ['tools/call', ['name', 'arguments', '_meta']],
  ['prompts/get', ['name', 'arguments', '_meta']],
  ['resources/read', ['uri', '_meta']],
  ['resources/subscribe', ['uri', '_meta']],
  ['tasks/get', ['taskId', '_meta']],
  ['tasks/result', ['taskId', '_meta']],
  ['subscriptions/listen', ['notifications', '_meta']],
]);
const CHECKED_RESULT_KEYS = ['resultType', 'inputRequests'];

export interface InvalidMessage {
  readonly kind: 'invalid';
  readonly envelope: MessageEnvelope;
  readonly refusal: RefusalError;
}

interface MessageBatch {
  readonly kind: 'batch';
  readonly members: readonly (McpMessage | InvalidMessage)[];
}

export type ParsedFrame = McpMessage | InvalidMessage | MessageBatch;

/** Parses and validates one frame from an agent. */
export function parseFrame(frame: MessageFrame, limits?: JsonValueLimits): ParsedFrame {
  if (!Buffer.isBuffer(frame)) {
    const message = `The message is larger than ${frame.limit} bytes. The user can raise limits.max_request_bytes.`;
    const refusal = new RefusalError('message-too-large', message);
    return { kind: 'invalid', envelope: frame.envelope, refusal };
  }
  if (!isUtf8(frame)) {
    return invalid(frame, 'malformed-json', 'The message is not valid UTF-8.');
  }
  return parseMessage(frame.toString(), limits);
}

export function parseMessage(raw: string, limits = DEFAULT_VALUE_LIMITS): ParsedFrame {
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
    return invalid(text, 'malformed-json', 'The message is not valid JSON.');
  }
  if (!Array.isArray(value) || value.length === 0) {
    return parseOne(text, value);
  }
  if (value.length > MAX_BATCH_MESSAGES) {
    return batchTooLong();
  }
  const values: unknown[] = value;
  const members = jsonElements(text).map((element, index) => parseOne(element, values[index]));
  return { kind: 'batch', members };
}

export function frameMessages(parsed: ParsedFrame): readonly (McpMessage | InvalidMessage)[] {
  return parsed.kind === 'batch' ? parsed.members : [parsed];
}

export function envelopeOfMessage(parsed: ParsedFrame): MessageEnvelope {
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

/** Marks a well-formed message as refused. */
export function toInvalidMessage(
  message: McpMessage | InvalidMessage,
  refusal: RefusalError,
): InvalidMessage {
  return message.kind === 'invalid'
    ? message
    : { kind: 'invalid', envelope: envelopeOfMessage(message), refusal };
}

function parseOne(text: string, value: unknown): McpMessage | InvalidMessage {
  if (!isObject(value)) {
    return invalid('', 'invalid-message', 'A message must be a JSON object.');
  }
  const ambiguity = findParserAmbiguity(text, value);
  if (ambiguity) {
    const message = `Two parsers could read the message differently: ${ambiguity}.`;
    return invalid(text, 'ambiguous-message', message);
  }
  const flaw = findFlaw(value);
  if (flaw) {
    return invalid(text, 'invalid-message', `This is not an MCP message: ${flaw}.`);
  }
  return toMcpMessage(text, value);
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

function checkComplexity(text: string, limits: JsonValueLimits): ParsedFrame | undefined {
  const { max_request_values: ofRequest, max_response_values: ofResponse } = limits;
  const lower = Math.min(ofRequest, ofResponse);
  // Each level and each value takes a character, so a short text needs no scan.
  if (text.length <= MAX_JSON_DEPTH && text.length <= lower) {
    return undefined;
  }
  const isResponse = START_OF_RESPONSE.test(text);
  const first = isResponse ? ofResponse : lower;
  const firstExcess = findExceededJsonLimit(text, first);
  if (firstExcess === undefined) {
    return undefined;
  }
  // Finding out which limit applies costs another pass, so it is done only for a large message.
  const elements = jsonElements(text, MAX_BATCH_MESSAGES + 1);
  if (elements.length > MAX_BATCH_MESSAGES) {
    return batchTooLong();
  }
  const envelopes = (elements.length > 0 ? elements : [text]).map((each) =>
    scanEnvelope(Buffer.from(each)),
  );
  const key =
    isResponse || envelopes.every((each) => each.isResponse)
      ? 'max_response_values'
      : 'max_request_values';
  const excess = limits[key] > first ? findExceededJsonLimit(text, limits[key]) : firstExcess;
  if (excess === undefined) {
    return undefined;
  }
  // Each member of a batch is refused under its own id, or its sender would go on waiting.
  const refusal = jsonLimitError(excess, key, limits[key]);
  const members = envelopes.map((envelope) => ({ kind: 'invalid', envelope, refusal }) as const);
  const isBatch = elements.length > 0 && envelopes.some(({ id }) => id !== undefined);
  return isBatch ? { kind: 'batch', members } : members[0];
}

function batchTooLong(): InvalidMessage {
  return invalid(
    '',
    'message-too-large',
    `The batch has more than ${MAX_BATCH_MESSAGES} messages.`,
  );
}

function invalid(text: string | Buffer, reason: RefusalReason, message: string): InvalidMessage {
  const envelope = scanEnvelope(Buffer.from(text));
  return { kind: 'invalid', envelope, refusal: new RefusalError(reason, message) };
}

/** Finds JSON that two parsers could read differently, which would let a call bypass the policy. */
function findParserAmbiguity(text: string, message: JsonObject): string | undefined {
  const { method, params, result } = message;
  if (typeof method !== 'string') {
    // A result's content is not checked by the rules, and some servers do repeat keys in it.
    return (
      findRepeatedKey(text, 2) ??
      findKeysDifferingInCase(message, ENVELOPE_KEYS) ??
      findMiscasedKey(objectAt(result), CHECKED_RESULT_KEYS)
    );
  }
  return (
    findRepeatedKey(text) ??
    findKeysDifferingInCase(message, ENVELOPE_KEYS) ??
    findKeysDifferingInCase(objectAt(params), CHECKED_PARAMS.get(method) ?? [])
  );
}

/** Some parsers keep the first of a repeated key, and some the last. */
export function findRepeatedKey(text: string, maxDepth = Infinity): string | undefined {
  const levels: (Set<string> | undefined)[] = [];
  let start = 0;
  let end = 0;
  for (let index = 0; index < text.length; index = nextJsonPunctuation(text, index + 1)) {
    const character = text[index];
    if (character === '"') {
      start = index;
      end = endOfJsonString(text, index);
      index = end - 1;
    } else if (character === '{' || character === '[') {
      levels.push(undefined);
    } else if (character === '}' || character === ']') {
      levels.pop();
    } else if (character === ':' && levels.length <= maxDepth) {
      const key = decodeJsonString(text.slice(start, end));
      const keys = (levels[levels.length - 1] ??= new Set());
      if (keys.has(key)) {
        return `the key ${quoteName(key)} is repeated`;
      }
      keys.add(key);
    }
  }
  return undefined;
}
