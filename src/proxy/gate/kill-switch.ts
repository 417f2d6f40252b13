import type { Subject } from '../../enforcement/call.js';

/** What keeps a connection alive, lists what is on offer, or stops work. None of it carries content. */
const REQUESTS = new Set([
  'initialize',
  'server/discover',
  'ping',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'roots/list',
  'logging/setLevel',
  'resources/unsubscribe',
  'subscriptions/listen',
  'tasks/get',
  'tasks/list',
  'tasks/cancel',
]);
const AGENT_NOTIFICATIONS = new Set([
  'notifications/initialized',
  'notifications/cancelled',
  'notifications/roots/list_changed',
]);

/**
 * Whether a message passes while every call is blocked. A result or a question inside a task's
 * state is checked by itself. A server may go on reporting about the calls that it is running.
 */
export function passesWhileBlocked(from: Subject['from'], kind: string, method: string): boolean {
  if (kind === 'request') {
    return REQUESTS.has(method);
  }
  return from === 'agent' ? AGENT_NOTIFICATIONS.has(method) : method.startsWith('notifications/');
}
