import { hash } from 'node:crypto';
import { writeJsonAt } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import {
  editMessage,
  payloadKeyAndValue,
  type McpMessage,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { editListItems } from '../wire/pages.js';
import { META_KEYS } from '../wire/protocol.js';

const SEPARATOR = '__';
/** Clients allow 64 characters, and Claude Code puts `mcp__NAME__` first: this leaves NAME nine. */
const MAX_LENGTH = 48;
const UNSAFE = /[^A-Za-z0-9_-]/g;
const DIGEST_LENGTH = 8;
const SHORTENED = /-x[0-9a-f]{8}$/;

const ALIAS = /^mcp-firewall:([^:]+):(.*)$/s;
const RELATED = ['_meta', META_KEYS.relatedTask, 'taskId'];
const TASK_METHOD = /^(notifications\/)?tasks(\/|$)/;

export interface ServerScopedName {
  readonly server: string;
  readonly name: string;
}

/**
 * The name of a tool or prompt on the aggregate endpoint: `SERVER__NAME`. If that is too long, has
 * unsafe characters or is ambiguous, it is shortened and ends in a hash. The result does not depend
 * on any list, so it is the same whichever servers are up.
 */
export function toServerPrefixedName(
  { server, name }: ServerScopedName,
  servers: readonly string[],
): string {
  const plain = server + SEPARATOR + name;
  const safe = plain.replace(UNSAFE, '_');
  const isUnambiguous = splitServerPrefixedName(plain, servers)?.server === server;
  if (safe === plain && plain.length <= MAX_LENGTH && isUnambiguous) {
    return plain;
  }
  const digest = hash('sha256', JSON.stringify([server, name]));
  const suffix = `-x${digest.slice(0, DIGEST_LENGTH)}`;
  return safe.slice(0, MAX_LENGTH - suffix.length) + suffix;
}

export function serverNamePrefix(server: string): string {
  return server.replace(UNSAFE, '_') + SEPARATOR;
}

/** Splits `SERVER__NAME` at the longest matching server name. A hashed name cannot be split. */
export function splitServerPrefixedName(
  plain: string,
  servers: readonly string[],
): ServerScopedName | undefined {
  const [server] = servers
    .filter((candidate) => plain.startsWith(candidate + SEPARATOR))
    .sort((a, b) => b.length - a.length);
  if (server === undefined || isHashShortenedName(plain)) {
    return undefined;
  }
  return { server, name: plain.slice(server.length + SEPARATOR.length) };
}

export function isHashShortenedName(name: string): boolean {
  return SHORTENED.test(name);
}

/** The URI under which a resource is listed when an earlier server already uses its URI. */
export function aggregatorResourceUri({ server, name }: ServerScopedName): string {
  return `mcp-firewall:${server}:${name}`;
}

export function splitAggregatorResourceUri(uri: string): ServerScopedName | undefined {
  const [, server, name] = ALIAS.exec(uri) ?? [];
  return server === undefined || name === undefined ? undefined : { server, name };
}

/** On the aggregate endpoint a task id is `SERVER:ID`, since two servers may use the same id. */
export function splitPrefixedTaskId(id: string): ServerScopedName | undefined {
  const colon = id.indexOf(':');
  return colon === -1 ? undefined : { server: id.slice(0, colon), name: id.slice(colon + 1) };
}

export function isTaskMethod(method: string): boolean {
  return TASK_METHOD.test(method);
}

export function prefixResultTaskIds(
  server: string,
  request: McpRequest,
  response: McpResponse,
): McpResponse {
  const isTask = isTaskMethod(request.method) || response.result.resultType === 'task';
  const paths = [RELATED, ['task', 'taskId'], ...(isTask ? [['taskId']] : [])];
  const qualified = rename(response, paths, (id) => `${server}:${id}`);
  if (request.method !== 'tasks/list' || response.error) {
    return qualified;
  }
  const prefix = (task: string): string => {
    const id = stringAt(JSON.parse(task), 'taskId') ?? '';
    return writeJsonAt(task, ['taskId'], JSON.stringify(`${server}:${id}`));
  };
  return editListItems(qualified, 'tasks', () => true, prefix);
}

/** Only a notification's `taskId` is prefixed: in a server's request it names the agent's task. */
export function prefixTaskIds<M extends McpMessage>(server: string, message: M): M {
  const isOwn = message.kind === 'notification' && isTaskMethod(message.method);
  return rename(message, [RELATED, ...(isOwn ? [['taskId']] : [])], (id) => `${server}:${id}`);
}

export function unprefixTaskIds<M extends McpMessage>(server: string, message: M): M {
  return rename(message, [RELATED], (id) =>
    id.startsWith(`${server}:`) ? id.slice(server.length + 1) : id,
  );
}

function rename<M extends McpMessage>(
  message: M,
  paths: string[][],
  change: (id: string) => string,
): M {
  const [field, payload] = payloadKeyAndValue(message);
  return paths.reduce((renamed, path) => {
    const id = stringAt(payload, ...path);
    return id === undefined
      ? renamed
      : editMessage(renamed, [field, ...path], JSON.stringify(change(id)));
  }, message);
}
