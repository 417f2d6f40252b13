import { rpcErrorCodeOf, type RefusalError } from '../../enforcement/refusal.js';
import {
  readJsonAt,
  removeJsonAt,
  toJsonObject,
  writeJsonAt,
  type JsonPath,
} from '../../platform/json/json-text.js';
import { isObject, objectAt, type JsonObject } from '../../platform/json/values.js';

/** A longer message is not parsed again after each edit. */
const REPARSED_LENGTH = 64 * 1024;

/**
 * A JSON-RPC message. `text` is what is forwarded, and the other fields are for inspecting it. An
 * `id` is JSON text too (`7`, `"a"`), since a number may not fit in a double.
 */
export type McpMessage = McpRequest | McpNotification | McpResponse;

export interface McpRequest {
  readonly kind: 'request';
  readonly text: string;
  readonly id: string;
  readonly method: string;
  readonly params: JsonObject;
}

export interface McpNotification {
  readonly kind: 'notification';
  readonly text: string;
  readonly method: string;
  readonly params: JsonObject;
}

export interface McpResponse {
  readonly kind: 'response';
  readonly text: string;
  readonly id: string;
  /** Empty in an error response. */
  readonly result: JsonObject;
  readonly error?: JsonObject;
}

/** Builds a message from text that is already known to be valid JSON-RPC. */
export function toMcpMessage(text: string, value = objectAt(JSON.parse(text))): McpMessage {
  const id = 'id' in value ? readJsonAt(text, ['id']) : undefined;
  const method = value.method;
  if (typeof method !== 'string') {
    const error = isObject(value.error) ? value.error : undefined;
    return { kind: 'response', text, id: id ?? 'null', result: objectAt(value.result), error };
  }
  const params = objectAt(value.params);
  if (id === undefined) {
    return { kind: 'notification', text, method, params };
  }
  return { kind: 'request', text, id, method, params };
}

/** The name and the value of the member that holds a message's content. */
export function payloadKeyAndValue(message: McpMessage): ['result' | 'params', JsonObject] {
  return message.kind === 'response' ? ['result', message.result] : ['params', message.params];
}

/** A copy with the value at `path` set to the JSON text `value`, or removed. */
export function editMessage<M extends McpMessage>(
  message: M,
  path: JsonPath,
  value: string | undefined,
): M {
  const { text } = message;
  const edited = value === undefined ? removeJsonAt(text, path) : writeJsonAt(text, path, value);
  if (edited === text) {
    return message;
  }
  const [member, ...inner] = path;
  const [name, payload] = payloadKeyAndValue(message);
  // Deep in a result a key may be repeated, and removing the last would bring back the one before.
  const isExact = value !== undefined || message.kind !== 'response' || inner.length === 1;
  if (text.length > REPARSED_LENGTH && member === name && inner.length > 0 && isExact) {
    const parsed: unknown = value === undefined ? undefined : JSON.parse(value);
    return { ...message, text: edited, [name]: withValue(payload, inner, parsed) };
  }
  // The cast holds because callers edit the payload, never the members that set the kind.
  return toMcpMessage(edited) as M;
}

/** Copies only the objects that lead to `path`. An undefined `value` removes what is there. */
function withValue(parent: unknown, [key, ...rest]: JsonPath, value: unknown): unknown {
  if (key === undefined) {
    return value;
  }
  const object = objectAt(parent);
  const changed = withValue(Object.hasOwn(object, key) ? object[key] : undefined, rest, value);
  return changed === undefined
    ? Object.fromEntries(Object.entries(object).filter(([name]) => name !== key))
    : { ...object, [key]: changed };
}

/** Applies `editMessage` to several fields of the object at `parent`, in order. */
export function editMessageFields<M extends McpMessage>(
  message: M,
  parent: JsonPath,
  fields: Readonly<Record<string, string | undefined>>,
): M {
  return Object.entries(fields).reduce(
    (edited, [key, value]) => editMessage(edited, [...parent, key], value),
    message,
  );
}

export function withMessageId<M extends McpRequest | McpResponse>(message: M, id: string): M {
  return message.id === id
    ? message
    : { ...message, id, text: writeJsonAt(message.text, ['id'], id) };
}

/** A copy to send again: a request id must not be used twice (MCP 2025-11-25, Requests). */
export function withNewRequestId(request: McpRequest): McpRequest {
  return withMessageId(request, newRequestId());
}

/** An id that no agent or server will have chosen. */
export function newRequestId(): string {
  return `"mcp-firewall-${crypto.randomUUID()}"`;
}

export function createRequest(method: string, params = '{}'): McpRequest {
  const id = newRequestId();
  const text = envelope(['id', id], ['method', JSON.stringify(method)], ['params', params]);
  return { kind: 'request', text, id, method, params: objectAt(JSON.parse(params)) };
}

export function createNotification(method: string, params = '{}'): McpNotification {
  const text = envelope(['method', JSON.stringify(method)], ['params', params]);
  return { kind: 'notification', text, method, params: objectAt(JSON.parse(params)) };
}

export function createResponse(id: string, result = '{}'): McpResponse {
  const text = envelope(['id', id], ['result', result]);
  return { kind: 'response', text, id, result: objectAt(JSON.parse(result)) };
}

/** The JSON-RPC error response for a refusal. */
export function toRpcErrorResponse(refusal: RefusalError, id = 'null'): McpResponse {
  const { reason, prefixedMessage, data } = refusal;
  const error = { code: rpcErrorCodeOf(reason), message: prefixedMessage, data };
  const text = envelope(['id', id], ['error', JSON.stringify(error)]);
  return { kind: 'response', text, id, result: {}, error };
}

function envelope(...members: [string, string][]): string {
  return toJsonObject([['jsonrpc', '"2.0"'], ...members]);
}
