/** What the firewall adds to or changes in the messages that an agent gets. */
import type { Redactor } from '../credentials/redactor.js';
import { DenialError } from '../enforcement/denial.js';
import type { Redaction } from '../enforcement/guards/guard.js';
import { Refusal, type Reason } from '../enforcement/refusal.js';
import { isObject, objectAt } from '../platform/json/values.js';
import type { Peer } from './endpoint.js';
import { HandshakeRejected } from './upstream/failure.js';
import { mapStrings, objectOf, readJson } from './wire/json-text.js';
import {
  createNotification,
  createResult,
  edit,
  refusalResponse,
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

const PROGRESS_MS = 5000;
/** MCP requires progress to rise with each notification, and the server's own is still to come. */
const PROGRESS_STEP = 0.0001;
const REQUEST_STATE = ['result', 'requestState'];

/** A refused tool call is answered with a tool error, which the model reads. */
export function refusalReply(request: Request, refusal: Refusal): Response {
  if (refusal instanceof HandshakeRejected && request.method === 'initialize') {
    return withId(refusal.response, request.id);
  }
  // A client that asked for a task can read only a task or an error.
  const isToolCall = request.method === 'tools/call' && !isObject(request.params.task);
  if (!isToolCall || !(refusal instanceof DenialError || DECISIONS.has(refusal.reason))) {
    return refusalResponse(refusal, request.id);
  }
  const content = [{ type: 'text', text: refusal.signedMessage }];
  return createResult(request.id, JSON.stringify({ content, isError: true }));
}

/**
 * Reports progress while a call waits for approval, until the returned function is called. Some
 * agents wait longer for such a call, and some show the message.
 */
export function reportWaiting(request: Request, agent: Peer, holdSeconds: number): () => void {
  const token = readJson(request.text, ['params', '_meta', 'progressToken']);
  if (token === undefined) {
    return () => undefined;
  }
  let steps = 0;
  const report = (): void => {
    const params = objectOf([
      ['progressToken', token],
      ['progress', ((steps += 1) * PROGRESS_STEP).toFixed(4)],
      ['message', '"Waiting for approval in MCP Firewall"'],
    ]);
    agent.notify(createNotification('notifications/progress', params));
  };
  const timer = setInterval(report, Math.min(PROGRESS_MS, holdSeconds * 250));
  return () => clearInterval(timer);
}

/** Leaves `requestState` as it is, because the server must get that back unchanged. */
export function applyRedactions<M extends Message>(message: M, redactions: Redaction[]): M {
  if (redactions.length === 0) {
    return message;
  }
  const masked = edit(message, [], redactions.reduce(mapStrings, message.text));
  const state = readJson(message.text, REQUEST_STATE);
  return state === undefined ? masked : edit(masked, REQUEST_STATE, state);
}

/** The list changes with the rules, even if the server's own never does. */
export function announceListChanges(handshakeResult: Response): Response {
  const hasTools = isObject(objectAt(handshakeResult.result, 'capabilities').tools);
  const path = ['result', 'capabilities', 'tools', 'listChanged'];
  return hasTools ? edit(handshakeResult, path, 'true') : handshakeResult;
}

export function isFailure(message: Message): boolean {
  return message.kind === 'response' && (!!message.error || message.result.isError === true);
}

/** Masks credentials, which servers echo. In an error, masks every secret: one that is rejected is often quoted. */
export function redactMessage<M extends Message>(message: M, redactor: Redactor): M {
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
