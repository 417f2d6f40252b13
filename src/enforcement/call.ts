import type { Maybe } from '../policy/facts.js';
import { readJson } from '../proxy/wire/json-text.js';
import {
  stringAt,
  type JsonObject,
  type Notification,
  type Request,
} from '../proxy/wire/message.js';

/** A message as the rules and the log see it. */
export interface Subject<M extends Request | Notification = Request | Notification> {
  readonly server: string;
  readonly from: 'agent' | 'server';
  readonly message: M;
  readonly tool: string | undefined;
  /** Filled in when a rule or a guard reads them. Unknown if the server fails to list its tools. */
  annotations?: Maybe<JsonObject>;
}

export function subjectOf<M extends Request | Notification>(
  server: string,
  from: Subject['from'],
  message: M,
): Subject<M> {
  const tool = message.method === 'tools/call' ? stringAt(message.params, 'name') : undefined;
  return { server, from, message, tool };
}

/** A tool's arguments, or the parameters of any other method, as JSON text. */
export function argumentsOf({ message, tool }: Subject): string | undefined {
  const isCall = message.method === 'tools/call' && tool !== undefined;
  return readJson(message.text, isCall ? ['params', 'arguments'] : ['params']);
}
