/** Among all servers a task is called `SERVER:ID`: two may use one id, and polls must find theirs. */
import { stringAt } from '../../platform/json/values.js';
import { writeJson } from '../wire/json-text.js';
import {
  edit,
  type Message,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { itemsOf, withItems } from '../wire/pages.js';
import { META } from '../wire/stateless.js';
import type { Origin } from './names.js';

const RELATED = ['_meta', META.relatedTask, 'taskId'];
const TASK_METHOD = /^(notifications\/)?tasks(\/|$)/;

export function splitTaskId(id: string): Origin | undefined {
  const colon = id.indexOf(':');
  return colon === -1 ? undefined : { server: id.slice(0, colon), name: id.slice(colon + 1) };
}

export function isTaskMethod(method: string): boolean {
  return TASK_METHOD.test(method);
}

export function qualifyResponse(server: string, request: Request, response: Response): Response {
  const isTask = isTaskMethod(request.method) || response.result.resultType === 'task';
  const paths = [RELATED, ['task', 'taskId'], ...(isTask ? [['taskId']] : [])];
  const qualified = rename(response, paths, (id) => `${server}:${id}`);
  if (request.method !== 'tasks/list' || response.error) {
    return qualified;
  }
  const tasks = itemsOf(response, 'tasks').map((task) => {
    const id = stringAt(JSON.parse(task), 'taskId') ?? '';
    return writeJson(task, ['taskId'], JSON.stringify(`${server}:${id}`));
  });
  return withItems(qualified, 'tasks', tasks);
}

/** A server's own `tasks/get` names a task of the agent's, so only a notification's id changes. */
export function qualify<M extends Request | Notification>(server: string, message: M): M {
  const isOwn = message.kind === 'notification' && isTaskMethod(message.method);
  return rename(message, [RELATED, ...(isOwn ? [['taskId']] : [])], (id) => `${server}:${id}`);
}

export function unqualify<M extends Message>(server: string, message: M): M {
  return rename(message, [RELATED], (id) =>
    id.startsWith(`${server}:`) ? id.slice(server.length + 1) : id,
  );
}

function rename<M extends Message>(
  message: M,
  paths: string[][],
  change: (id: string) => string,
): M {
  const [member, payload] =
    message.kind === 'response' ? ['result', message.result] : ['params', message.params];
  return paths.reduce((renamed, path) => {
    const id = stringAt(payload, ...path);
    return id === undefined
      ? renamed
      : edit(renamed, [member, ...path], JSON.stringify(change(id)));
  }, message);
}
