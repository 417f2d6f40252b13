import { findCaseTwin, findRepeatedKey } from './ambiguity.js';
import { entriesOf, readJson, writeJson } from './json-text.js';
import { freshId, objectAt, type Notification, type Request, type Response } from './message.js';
import { parseText } from './parse.js';
import { Refusal } from './refusal.js';

/**
 * The requests that a stateless server puts inside a result or a task's state, by their keys.
 * Each is held to the same standard as one sent by itself.
 */
export function inputRequestsOf(message: Response | Notification): [string, Request][] {
  const [member, payload] =
    message.kind === 'response' ? ['result', message.result] : ['params', message.params];
  if (payload.inputRequests === undefined) {
    return [];
  }
  const text = readJson(message.text, [member, 'inputRequests']) ?? '{}';
  const ambiguity = findRepeatedKey(text) ?? findCaseTwin(objectAt(payload), ['inputRequests']);
  if (ambiguity) {
    throw new Refusal(
      'ambiguous-message',
      `A server's request for input is unclear: ${ambiguity}.`,
    );
  }
  return entriesOf(text).map(([key, entry]) => {
    const parsed = parseText(writeJson(writeJson(entry, ['jsonrpc'], '"2.0"'), ['id'], freshId()));
    if (parsed.kind !== 'request') {
      throw new Refusal('invalid-message', "A server's request for input is not well formed.");
    }
    return [key, parsed];
  });
}
