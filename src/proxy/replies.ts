/** What the gate changes in the answers that an agent gets. */
import type { Redactor } from '../credentials/redactor.js';
import { DenialError } from '../enforcement/denial.js';
import { Refusal, type Reason } from '../enforcement/refusal.js';
import { HandshakeRejected } from './upstream/failure.js';
import { mapStrings } from './wire/json-text.js';
import {
  createResult,
  edit,
  isObject,
  objectAt,
  withId,
  type Message,
  type Request,
  type Response,
} from './wire/message.js';

/** Decisions of the firewall, as opposed to faults: the model should read these and act on them. */
const DECISIONS = new Set<Reason>([
  'profile-missing',
  'audit-unavailable',
  'sign-in-needed',
  'credential-unavailable',
]);

export function refusalReply(request: Request, refusal: Refusal): Response {
  if (refusal instanceof HandshakeRejected && request.method === 'initialize') {
    return withId(refusal.response, request.id);
  }
  // A client that asked for a task can read only a task or an error.
  const isToolCall = request.method === 'tools/call' && !isObject(request.params.task);
  if (!isToolCall || !(refusal instanceof DenialError || DECISIONS.has(refusal.reason))) {
    return refusal.toResponse(request.id);
  }
  const content = [{ type: 'text', text: refusal.signedMessage }];
  return createResult(request.id, JSON.stringify({ content, isError: true }));
}

/** The list changes with the rules, even if the server's own never does. */
export function announceListChanges(greeting: Response): Response {
  const hasTools = isObject(objectAt(greeting.result, 'capabilities').tools);
  const path = ['result', 'capabilities', 'tools', 'listChanged'];
  return hasTools ? edit(greeting, path, 'true') : greeting;
}

export function isFailure(message: Message): boolean {
  return message.kind === 'response' && (!!message.error || message.result.isError === true);
}

/** Servers echo credentials, and one that turns a secret down often quotes it in the error. */
export function conceal<M extends Message>(message: M, redactor: Redactor): M {
  if (!isFailure(message) && !redactor.mayHoldCredential(message.text)) {
    return message;
  }
  return edit(
    message,
    [],
    mapStrings(message.text, isFailure(message) ? redactor.masker() : redactor.maskCredentials),
  );
}

/** The SDK's stdio client closes the whole connection on a line above its limit. */
export function checkSize(response: Response, server: string, limit: number): Response {
  if (response.text.length * 3 > limit && Buffer.byteLength(response.text) >= limit) {
    const message =
      `The answer of server "${server}" was not passed on. It is larger than ${limit} bytes, ` +
      'which would end a stdio connection. The person can raise limits.max_stdio_response_bytes.';
    throw new Refusal('message-too-large', message);
  }
  return response;
}
