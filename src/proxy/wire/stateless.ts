/** The 2026-07-28 revision, in which each request says for itself what a handshake used to. */
import { isObject, objectAt, stringAt, type JsonObject } from '../../platform/json/values.js';
import { objectOf, readJson } from './json-text.js';
import type { Notification, Request } from './message.js';
import { SESSION_REVISIONS } from './revisions.js';

export const STATELESS_REVISION = '2026-07-28';

export const META = {
  revision: 'io.modelcontextprotocol/protocolVersion',
  capabilities: 'io.modelcontextprotocol/clientCapabilities',
  clientInfo: 'io.modelcontextprotocol/clientInfo',
  logLevel: 'io.modelcontextprotocol/logLevel',
  serverInfo: 'io.modelcontextprotocol/serverInfo',
  subscriptionId: 'io.modelcontextprotocol/subscriptionId',
  relatedTask: 'io.modelcontextprotocol/related-task',
} as const;

export const TASKS_EXTENSION = 'io.modelcontextprotocol/tasks';
export const DISCOVER = 'server/discover';
export const LISTEN = 'subscriptions/listen';
export const ACKNOWLEDGED = 'notifications/subscriptions/acknowledged';

/** The lists that can change, each with its flag in a listen's filter. */
export const LIST_FLAGS = new Map([
  ['tools', 'toolsListChanged'],
  ['prompts', 'promptsListChanged'],
  ['resources', 'resourcesListChanged'],
]);

export function isHandshake(method: string): boolean {
  return method === 'initialize' || method === DISCOVER;
}

/** Only these requests may be answered with `input_required`. */
export function canAskForInput(method: string): boolean {
  return ['tools/call', 'prompts/get', 'resources/read'].includes(method);
}

export function isStateless({ method, params }: Request | Notification): boolean {
  const revision = isObject(params._meta) ? params._meta[META.revision] : undefined;
  return (
    method === DISCOVER ||
    (revision !== undefined && !SESSION_REVISIONS.some((known) => known === revision))
  );
}

/** Notifications of this kind concern a whole connection, never one call. */
export function isBroadcast(method: string): boolean {
  return /^notifications\/(\w+\/list_changed|resources\/updated|tasks(\/status)?)$/.test(method);
}

export function capabilitiesOf({ params }: Request): JsonObject {
  return objectAt(params, '_meta', META.capabilities);
}

export function clientNameOf({ params }: Request): string | undefined {
  return (
    stringAt(params, 'clientInfo', 'name') ?? stringAt(params, '_meta', META.clientInfo, 'name')
  );
}

/** The `_meta` entries that say who is asking, from a stateless request or from `initialize`. */
export function identityOf(request: Request): [key: string, value: string][] {
  const read = (key: string, member: string): string | undefined =>
    readJson(request.text, isStateless(request) ? ['params', '_meta', key] : ['params', member]);
  const clientInfo = read(META.clientInfo, 'clientInfo');
  const entries: [string, string][] = [
    [META.revision, JSON.stringify(STATELESS_REVISION)],
    [META.capabilities, read(META.capabilities, 'capabilities') ?? '{}'],
  ];
  return clientInfo === undefined ? entries : [...entries, [META.clientInfo, clientInfo]];
}

/** The `params` of a stateless request of our own, made on behalf of the same client. */
export function paramsOnBehalfOf(request: Request): string {
  return objectOf([['_meta', objectOf(identityOf(request))]]);
}

/** The flags of the lists whose changes a server says that it announces. */
export function announcedLists(capabilities: JsonObject): string[] {
  return [...LIST_FLAGS]
    .filter(([list]) => objectAt(capabilities, list).listChanged === true)
    .map(([, flag]) => flag);
}
