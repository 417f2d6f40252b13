import { readJson } from '../wire/json-text.js';
import { stringAt, type Notification, type Request } from '../wire/message.js';

/** A message as the rules and the log see it. */
export interface Subject {
  readonly server: string;
  readonly from: 'agent' | 'server';
  readonly message: Request | Notification;
  readonly tool: string | undefined;
}

export function subjectOf(
  server: string,
  from: Subject['from'],
  message: Request | Notification,
): Subject {
  const tool = message.method === 'tools/call' ? stringAt(message.params, 'name') : undefined;
  return { server, from, message, tool };
}

/** A tool's arguments, or the parameters of any other method, as JSON text. */
export function argumentsOf({ message, tool }: Subject): string | undefined {
  const isCall = message.method === 'tools/call' && tool !== undefined;
  return readJson(message.text, isCall ? ['params', 'arguments'] : ['params']);
}
