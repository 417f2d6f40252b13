/** MCP 2026-07-28, the stateless revision: each request's `_meta` replaces the handshake. */
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt, toJsonObject } from '../../platform/json/json-text.js';
import { isObject, objectAt, stringAt, type JsonObject } from '../../platform/json/values.js';
import type { McpNotification, McpRequest } from './message.js';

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

export const LATEST_SESSION_REVISION = '2025-11-25';

/** The revisions in which a connection starts with `initialize`. They sort by date as text. */
export const SESSION_REVISIONS: readonly string[] = [
  '2024-11-05',
  '2025-03-26',
  '2025-06-18',
  LATEST_SESSION_REVISION,
];

const REMOVED_METHODS = new Set([
  'initialize',
  'ping',
  'logging/setLevel',
  'resources/subscribe',
  'resources/unsubscribe',
  'tasks/list',
  'tasks/result',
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

export function isProtocolRevision(text: string | undefined): text is string {
  return /^\d{4}-\d\d-\d\d$/.test(text ?? '');
}

export function revisionHasBatches(revision: string): boolean {
  return revision < '2025-06-18';
}

/** The requested revision if supported, else our latest (MCP 2025-11-25, Version Negotiation). */
export function negotiateRevision(requested: string | undefined = ''): string {
  return SESSION_REVISIONS.includes(requested) ? requested : LATEST_SESSION_REVISION;
}

export function checkStatelessMeta({ params }: McpRequest): void {
  const hasRevision = stringAt(params, '_meta', META_KEYS.revision) !== undefined;
  if (!hasRevision || !isObject(objectAt(params, '_meta')[META_KEYS.capabilities])) {
    const message = `A request needs ${META_KEYS.revision} and ${META_KEYS.capabilities} in its "_meta".`;
    throw new RefusalError('invalid-params', message);
  }
}

/** Throws unless the request is valid in the stateless revision that the firewall supports. */
export function checkStatelessRequest(request: McpRequest): void {
  checkStatelessMeta(request);
  const requested = stringAt(request.params, '_meta', META_KEYS.revision) ?? '';
  if (requested !== STATELESS_REVISION) {
    const data = { supported: [STATELESS_REVISION], requested };
    throw new RefusalError(
      'unsupported-revision',
      `MCP ${quoteName(requested)} is not supported.`,
      data,
    );
  }
  if (REMOVED_METHODS.has(request.method)) {
    throw new RefusalError(
      'unknown-method',
      `MCP ${requested} has no method ${quoteName(request.method)}.`,
    );
  }
}
