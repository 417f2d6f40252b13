import { stringAt, type JsonObject } from './message.js';

/** The id of the task that a result announces in place of itself, in either era's shape. */
export function createdTask(result: JsonObject): string | undefined {
  return result.resultType === 'task'
    ? stringAt(result, 'taskId')
    : stringAt(result, 'task', 'taskId');
}
