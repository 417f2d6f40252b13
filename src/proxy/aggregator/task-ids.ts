/** On the aggregate endpoint a task id is `SERVER:ID`, since two servers may use the same id. */
import { writeJsonAt } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import {
  editMessage,
  type McpMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { listItemsOf, withListItems } from '../wire/pages.js';
import { META_KEYS } from '../wire/stateless.js';
import type { ServerScopedName } from './names.js';

const RELATED = ['_meta', META_KEYS.relatedTask, 'taskId'];
const TASK_METHOD = /^(notifications\/)?tasks(\/|$)/;

export function splitTaskId(id: string): ServerScopedName | undefined {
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
  const tasks = listItemsOf(response, 'tasks').map((task) => {
    const id = stringAt(JSON.parse(task), 'taskId') ?? '';
    return writeJsonAt(task, ['taskId'], JSON.stringify(`${server}:${id}`));
  });
  return withListItems(qualified, 'tasks', tasks);
}

/** Only a notification's `taskId` is prefixed: in a server's request it names the agent's task. */
export function prefixTaskIds<M extends McpRequest | McpNotification>(
  server: string,
  message: M,
): M {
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
  const [field, payload] =
    message.kind === 'response' ? ['result', message.result] : ['params', message.params];
  return paths.reduce((renamed, path) => {
    const id = stringAt(payload, ...path);
    return id === undefined
      ? renamed
      : editMessage(renamed, [field, ...path], JSON.stringify(change(id)));
  }, message);
}
