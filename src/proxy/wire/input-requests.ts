import { findCaseTwin } from '../../enforcement/case-twins.js';
import { Refusal } from '../../enforcement/refusal.js';
import { isObject, objectAt } from '../../platform/json/values.js';
import { findRepeatedKey } from './ambiguity.js';
import { elementsOf, entriesOf, readJson, writeJson } from './json-text.js';
import { freshId, type Notification, type Request, type Response } from './message.js';
import { MAX_BATCH, parseText } from './parse.js';

export const URL_ELICITATION_REQUIRED = -32042;

/** The `params` of each elicitation that an older server has put inside an error. */
export function urlElicitationsOf({ text, error }: Response): string[] {
  return error?.code === URL_ELICITATION_REQUIRED
    ? bounded(elementsOf(readJson(text, ['error', 'data', 'elicitations'])))
    : [];
}

/**
 * The requests that a stateless server puts inside a result or a task's state, by their keys.
 * Each is held to the same standard as one sent by itself.
 */
export function inputRequestsOf(message: Response | Notification): [string, Request][] {
  const [member, payload] =
    message.kind === 'response' ? ['result', message.result] : ['params', message.params];
  // Some clients would read an array as they read an object.
  if (!isObject(payload.inputRequests ?? {})) {
    throw malformed();
  }
  if (!payload.inputRequests) {
    return [];
  }
  const text = readJson(message.text, [member, 'inputRequests']) ?? '{}';
  const ambiguity = findRepeatedKey(text) ?? findCaseTwin(objectAt(payload), ['inputRequests']);
  if (ambiguity) {
    throw new Refusal(
      'ambiguous-message',
      `A server's request for input is unclear: ${ambiguity}.`,
    );
  }
  return bounded(entriesOf(text)).map(([key, entry]) => [key, toRequest(entry)]);
}

/** Every request that a message holds, in either era's way. */
export function enclosedRequestsOf(message: Response | Notification): [string, Request][] {
  const elicitations = message.kind === 'response' ? urlElicitationsOf(message) : [];
  return [
    ...inputRequestsOf(message),
    ...elicitations.map((params, index): [string, Request] => [
      `url ${index}`,
      toRequest(`{"method":"elicitation/create","params":${params}}`),
    ]),
  ];
}

/** Each is parsed, judged and recorded, as the members of a batch are. */
function bounded<Item>(requests: Item[]): Item[] {
  if (requests.length > MAX_BATCH) {
    const message = `A server's message holds more than ${MAX_BATCH} requests for input.`;
    throw new Refusal('message-too-large', message);
  }
  return requests;
}

function toRequest(entry: string): Request {
  const parsed = parseText(writeJson(writeJson(entry, ['jsonrpc'], '"2.0"'), ['id'], freshId()));
  if (parsed.kind === 'invalid' && parsed.refusal.reason === 'message-too-large') {
    throw new Refusal(
      'message-too-large',
      "A server's request for input has too many JSON values.",
    );
  }
  if (parsed.kind !== 'request') {
    throw malformed();
  }
  return parsed;
}

function malformed(): Refusal {
  return new Refusal('invalid-message', "A server's request for input is not well formed.");
}
