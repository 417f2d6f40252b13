export const PROTOCOL_METHODS: ReadonlySet<string> = new Set([
  'initialize',
  'server/discover',
  'ping',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'completion/complete',
  'logging/setLevel',
  'resources/subscribe',
  'resources/unsubscribe',
  'subscriptions/listen',
  'tasks/get',
  'tasks/result',
  'tasks/list',
  'tasks/cancel',
  'tasks/update',
  'roots/list',
  'elicitation/create',
]);

/** Whether a message only keeps the session going. It is allowed unless a `deny` rule matches it. */
export function isProtocolMessage(method: string, isNotification = false): boolean {
  return PROTOCOL_METHODS.has(method) || (isNotification && method.startsWith('notifications/'));
}
