/** What the firewall adds to or changes in the messages that an agent gets. */
import type { Redactor } from '../credentials/redaction/redactor.js';
import { DenialError } from '../enforcement/denial.js';
import type { Redaction } from '../enforcement/guards/finding.js';
import { RefusalError, type RefusalReason } from '../enforcement/refusal.js';
import { mapJsonStrings, toJsonObject, readJsonAt } from '../platform/json/json-text.js';
import { isObject, objectAt } from '../platform/json/values.js';
import type { AgentPeer } from './endpoint.js';
import { HandshakeRejectedError } from './upstream/errors.js';
import {
  createNotification,
  createResponse,
  editMessage,
  toRpcErrorResponse,
  withMessageId,
  type McpMessage,
  type McpRequest,
  type McpResponse,
} from './wire/message.js';

/** Decisions of the firewall, as opposed to faults: the model should read these and act on them. */
const DECISIONS = new Set<RefusalReason>([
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
export function refusalReplyToAgent(request: McpRequest, refusal: RefusalError): McpResponse {
  if (refusal instanceof HandshakeRejectedError && request.method === 'initialize') {
    return withMessageId(refusal.response, request.id);
  }
  // A client that asked for a task can read only a task or an error.
  const isToolCall = request.method === 'tools/call' && !isObject(request.params.task);
  if (!isToolCall || !(refusal instanceof DenialError || DECISIONS.has(refusal.reason))) {
    return toRpcErrorResponse(refusal, request.id);
  }
  const content = [{ type: 'text', text: refusal.prefixedMessage }];
  return createResponse(request.id, JSON.stringify({ content, isError: true }));
}

/**
 * Reports progress while a call waits for approval, until the returned function is called. Some
 * agents wait longer for such a call, and some show the message.
 */
export function reportApprovalProgress(
  request: McpRequest,
  agent: AgentPeer,
  holdSeconds: number,
): () => void {
  const token = readJsonAt(request.text, ['params', '_meta', 'progressToken']);
  if (token === undefined) {
    return () => undefined;
  }
  let steps = 0;
  const report = (): void => {
    const params = toJsonObject([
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
export function applyRedactions<M extends McpMessage>(message: M, redactions: Redaction[]): M {
  if (redactions.length === 0) {
    return message;
  }
  const masked = editMessage(message, [], redactions.reduce(mapJsonStrings, message.text));
  const state = readJsonAt(message.text, REQUEST_STATE);
  return state === undefined ? masked : editMessage(masked, REQUEST_STATE, state);
}

/** The list changes with the rules, even if the server's own never does. */
export function announceListChanges(handshakeResult: McpResponse): McpResponse {
  const hasTools = isObject(objectAt(handshakeResult.result, 'capabilities').tools);
  const path = ['result', 'capabilities', 'tools', 'listChanged'];
  return hasTools ? editMessage(handshakeResult, path, 'true') : handshakeResult;
}

export function isErrorResponse(message: McpMessage): boolean {
  return message.kind === 'response' && (!!message.error || message.result.isError === true);
}

/** Masks credentials, which servers echo. In an error, masks every secret: one that is rejected is often quoted. */
export function redactMessage<M extends McpMessage>(message: M, redactor: Redactor): M {
  if (!isErrorResponse(message) && !redactor.mayHoldCredential(message.text)) {
    return message;
  }
  return editMessage(
    message,
    [],
    mapJsonStrings(
      message.text,
      isErrorResponse(message) ? redactor.masker() : redactor.maskCredentials,
    ),
  );
}

/** The SDK's stdio client closes the whole connection on a line above its limit. */
export function checkStdioResponseSize(
  response: McpResponse,
  server: string,
  limit: number,
): McpResponse {
  if (response.text.length * 3 > limit && Buffer.byteLength(response.text) >= limit) {
    const message =
      `The answer of server "${server}" was not passed on. It is larger than ${limit} bytes, ` +
      'which would end a stdio connection. The user can raise limits.max_stdio_response_bytes.';
    throw new RefusalError('message-too-large', message);
  }
  return response;
}
