/** What differs between the revisions of MCP, and how to read it from a message. */
import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt, toJsonObject } from '../../platform/json/json-text.js';
import { isObject, objectAt, stringAt, type JsonObject } from '../../platform/json/values.js';
import type { McpNotification, McpRequest } from './message.js';

/** The revision in which each request's `_meta` replaces the handshake. */
export const STATELESS_REVISION = '2026-07-28';
export const LATEST_SESSION_REVISION = '2025-11-25';
/** The revisions in which a connection starts with `initialize`. They sort by date as text. */
export const SESSION_REVISIONS = [
  '2024-11-05',
  '2025-03-26',
  '2025-06-18',
  LATEST_SESSION_REVISION,
];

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
export const METHODS = {
  discover: 'server/discover',
  listen: 'subscriptions/listen',
  listenAck: 'notifications/subscriptions/acknowledged',
  initialized: 'notifications/initialized',
  cancelled: 'notifications/cancelled',
} as const;

/** The lists that can change, each with its flag in a listen's filter. */
export const LIST_CHANGED_FLAGS = new Map([
  ['tools', 'toolsListChanged'],
  ['prompts', 'promptsListChanged'],
  ['resources', 'resourcesListChanged'],
]);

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
  return method === 'initialize' || method === METHODS.discover;
}

/** Only these methods may return `input_required` (MCP 2026-07-28, Multi Round-Trip Requests). */
export function allowsInputRequired(method: string): boolean {
  return ['tools/call', 'prompts/get', 'resources/read'].includes(method);
}

export function isStatelessMessage({ method, params }: McpRequest | McpNotification): boolean {
  const revision = isObject(params._meta) ? params._meta[META_KEYS.revision] : undefined;
  return (
    method === METHODS.discover ||
    (revision !== undefined && !SESSION_REVISIONS.some((known) => known === revision))
  );
}

/** Notifications of this kind concern a whole connection, never one call. */
export function isConnectionWideNotification(method: string): boolean {
  return /^notifications\/(\w+\/list_changed|resources\/updated|tasks(\/status)?)$/.test(method);
}

export function clientCapabilitiesOf({ params }: McpRequest): JsonObject {
  return objectAt(params, '_meta', META_KEYS.capabilities);
}

export function clientNameOf({ params }: McpRequest): string | undefined {
  const inSession = stringAt(params, 'clientInfo', 'name');
  return inSession ?? stringAt(params, '_meta', META_KEYS.clientInfo, 'name');
}

/** The `_meta` entries that describe the client, from a stateless request or from `initialize`. */
export function clientMetaOf(request: McpRequest): Record<string, string> {
  const isStateless = isStatelessMessage(request);
  const read = (key: string, member: string): string | undefined =>
    readJsonAt(request.text, isStateless ? ['params', '_meta', key] : ['params', member]);
  const clientInfo = read(META_KEYS.clientInfo, 'clientInfo');
  return {
    [META_KEYS.revision]: JSON.stringify(STATELESS_REVISION),
    [META_KEYS.capabilities]: read(META_KEYS.capabilities, 'capabilities') ?? '{}',
    ...(clientInfo !== undefined && { [META_KEYS.clientInfo]: clientInfo }),
  };
}

/** The `params` of a stateless request of our own, made on behalf of the same client. */
export function statelessParamsFor(request: McpRequest): string {
  return toJsonObject([['_meta', toJsonObject(Object.entries(clientMetaOf(request)))]]);
}

/** The flags of the lists whose changes a server says that it announces. */
export function listChangedFlagsOf(capabilities: JsonObject): string[] {
  return [...LIST_CHANGED_FLAGS]
    .filter(([list]) => objectAt(capabilities, list).listChanged === true)
    .map(([, flag]) => flag);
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
    const message = `MCP ${quoteName(requested)} is not supported.`;
    throw new RefusalError('unsupported-revision', message, data);
  }
  if (REMOVED_METHODS.has(request.method)) {
    const message = `MCP ${requested} has no method ${quoteName(request.method)}.`;
    throw new RefusalError('unknown-method', message);
  }
}
