/** MCP 2026-07-28, the stateless revision: each request's `_meta` replaces the handshake. */
import { toJsonObject, readJsonAt } from '../../platform/json/json-text.js';
import { isObject, objectAt, stringAt, type JsonObject } from '../../platform/json/values.js';
import type { McpNotification, McpRequest } from './message.js';
import { SESSION_REVISIONS } from './revisions.js';

export const STATELESS_REVISION = '2026-07-28';

export const META_KEYS = {
  revision: 'io.modelcontextprotocol/protocolVersion',
  capabilities: 'io.modelcontextprotocol/clientCapabilities',
  clientInfo: 'io.modelcontextprotocol/clientInfo',
  logLevel: 'io.modelcontextprotocol/logLevel',
  serverInfo: 'io.modelcontextprotocol/serverInfo',
  subscriptionId: 'io.modelcontextprotocol/subscriptionId',
  relatedTask: 'io.modelcontextprotocol/related-task',
} as const;

export const TASKS_EXTENSION = 'io.modelcontextprotocol/tasks';
export const DISCOVER_METHOD = 'server/discover';
export const LISTEN_METHOD = 'subscriptions/listen';
export const LISTEN_ACK_METHOD = 'notifications/subscriptions/acknowledged';

/** The lists that can change, each with its flag in a listen's filter. */
export const LIST_CHANGED_FLAGS = new Map([
  ['tools', 'toolsListChanged'],
  ['prompts', 'promptsListChanged'],
  ['resources', 'resourcesListChanged'],
]);

export function isHandshakeMethod(method: string): boolean {
  return method === 'initialize' || method === DISCOVER_METHOD;
}

/** Only these methods may return `input_required` (MCP 2026-07-28, Multi Round-Trip Requests). */
export function allowsInputRequired(method: string): boolean {
  return ['tools/call', 'prompts/get', 'resources/read'].includes(method);
}

export function isStatelessMessage({ method, params }: McpRequest | McpNotification): boolean {
  const revision = isObject(params._meta) ? params._meta[META_KEYS.revision] : undefined;
  return (
    method === DISCOVER_METHOD ||
    (revision !== undefined && !SESSION_REVISIONS.some((known) => known === revision))
  );
}

/** Notifications of this kind concern a whole connection, never one call. */
export function isBroadcastMethod(method: string): boolean {
  return /^notifications\/(\w+\/list_changed|resources\/updated|tasks(\/status)?)$/.test(method);
}

export function clientCapabilitiesOf({ params }: McpRequest): JsonObject {
  return objectAt(params, '_meta', META_KEYS.capabilities);
}

export function clientNameOf({ params }: McpRequest): string | undefined {
  return (
    stringAt(params, 'clientInfo', 'name') ??
    stringAt(params, '_meta', META_KEYS.clientInfo, 'name')
  );
}

/** The `_meta` entries that describe the client, from a stateless request or from `initialize`. */
export function clientMetaOf(request: McpRequest): [key: string, value: string][] {
  const read = (key: string, member: string): string | undefined =>
    readJsonAt(
      request.text,
      isStatelessMessage(request) ? ['params', '_meta', key] : ['params', member],
    );
  const clientInfo = read(META_KEYS.clientInfo, 'clientInfo');
  const entries: [string, string][] = [
    [META_KEYS.revision, JSON.stringify(STATELESS_REVISION)],
    [META_KEYS.capabilities, read(META_KEYS.capabilities, 'capabilities') ?? '{}'],
  ];
  return clientInfo === undefined ? entries : [...entries, [META_KEYS.clientInfo, clientInfo]];
}

/** The `params` of a stateless request of our own, made on behalf of the same client. */
export function statelessParamsFor(request: McpRequest): string {
  return toJsonObject([['_meta', toJsonObject(clientMetaOf(request))]]);
}

/** The flags of the lists whose changes a server says that it announces. */
export function listChangedFlagsOf(capabilities: JsonObject): string[] {
  return [...LIST_CHANGED_FLAGS]
    .filter(([list]) => objectAt(capabilities, list).listChanged === true)
    .map(([, flag]) => flag);
}
