import { findKeysDifferingInCase } from '../../enforcement/key-case.js';
import { RefusalError } from '../../enforcement/refusal.js';
import {
  jsonElements,
  jsonEntries,
  readJsonAt,
  writeJsonAt,
} from '../../platform/json/json-text.js';
import { isObject, objectAt } from '../../platform/json/values.js';
import {
  newRequestId,
  payloadKeyAndValue,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from './message.js';
import { findRepeatedKey, MAX_BATCH_MESSAGES, parseMessage } from './parse.js';

export const URL_ELICITATION_REQUIRED = -32042;

/** The `params` of each URL elicitation inside a -32042 error (MCP 2025-11-25). */
export function urlElicitationsOf({ text, error }: McpResponse): string[] {
  return error?.code === URL_ELICITATION_REQUIRED
    ? bounded(jsonElements(readJsonAt(text, ['error', 'data', 'elicitations'])))
    : [];
}

/**
 * The `inputRequests` of a result or a task, by key (MCP 2026-07-28, Multi Round-Trip Requests).
 * Each is validated like a request sent on its own.
 */
export function inputRequestsOf(message: McpResponse | McpNotification): [string, McpRequest][] {
  const [member, payload] = payloadKeyAndValue(message);
  // Some clients would read an array as they read an object.
  if (!isObject(payload.inputRequests ?? {})) {
    throw malformed();
  }
  if (!payload.inputRequests) {
    return [];
  }
  const text = readJsonAt(message.text, [member, 'inputRequests']) ?? '{}';
  const ambiguity =
    findRepeatedKey(text) ?? findKeysDifferingInCase(objectAt(payload), ['inputRequests']);
  if (ambiguity) {
    const problem = `A server's request for input is ambiguous: ${ambiguity}.`;
    throw new RefusalError('ambiguous-message', problem);
  }
  return bounded(jsonEntries(text)).map(([key, entry]) => [key, toRequest(entry)]);
}

/** Every request embedded in a message: its `inputRequests` and its URL elicitations. */
export function embeddedRequestsOf(message: McpResponse | McpNotification): [string, McpRequest][] {
  const elicitations = message.kind === 'response' ? urlElicitationsOf(message) : [];
  return [
    ...inputRequestsOf(message),
    ...elicitations.map((params, index): [string, McpRequest] => [
      `url ${index}`,
      toRequest(`{"method":"elicitation/create","params":${params}}`),
    ]),
  ];
}

/** Each is parsed, authorized and recorded, so the limit for batches applies. */
function bounded<Item>(requests: Item[]): Item[] {
  if (requests.length > MAX_BATCH_MESSAGES) {
    const message = `A server's message holds more than ${MAX_BATCH_MESSAGES} requests for input.`;
    throw new RefusalError('message-too-large', message);
  }
  return requests;
}

function toRequest(entry: string): McpRequest {
  const text = writeJsonAt(writeJsonAt(entry, ['jsonrpc'], '"2.0"'), ['id'], newRequestId());
  const parsed = parseMessage(text);
  if (parsed.kind === 'invalid' && parsed.refusal.reason === 'message-too-large') {
    const message = "A server's request for input has too many JSON values.";
    throw new RefusalError('message-too-large', message);
  }
  if (parsed.kind !== 'request') {
    throw malformed();
  }
  return parsed;
}

function malformed(): RefusalError {
  return new RefusalError('invalid-message', "A server's request for input is not well formed.");
}
