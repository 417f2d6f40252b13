import type { IncomingMessage } from 'node:http';
import { LightAbortController } from '../../../platform/network/signal.js';
import {
  checkStandardHeaders,
  PARAM_HEADER_PREFIX,
  type McpHeaders,
} from '../../wire/mcp-headers.js';
import type { McpNotification, McpRequest } from '../../wire/message.js';
import { isStatelessMessage, STATELESS_REVISION } from '../../wire/stateless.js';
import type { SendToAgent } from '../connection.js';
import { checkStatelessMeta } from '../stateless/check.js';
import { HttpConnection } from './http-connection.js';
import type { HttpResponder } from './responder.js';
import { httpStatusOfResponse } from './status.js';

/** Longer than in a session, because some errors need their own HTTP status instead of 200. */
const STREAM_AFTER_MS = 2000;

export function isStatelessPost(
  message: McpRequest | McpNotification,
  { headers }: IncomingMessage,
): boolean {
  const isAnnounced =
    headers['mcp-protocol-version'] === STATELESS_REVISION &&
    headers['mcp-session-id'] === undefined &&
    message.method !== 'initialize';
  return isAnnounced || isStatelessMessage(message);
}

/** Throws unless the headers match the body. Returns the `Mcp-Param-*` headers. */
export function checkStatelessPost(
  message: McpRequest | McpNotification,
  request: IncomingMessage,
): McpHeaders {
  const headers = Object.entries(request.headers).map(
    ([name, value]) => [name, String(value)] as const,
  );
  if (message.kind === 'request') {
    checkStatelessMeta(message);
    checkStandardHeaders(message, Object.fromEntries(headers));
  }
  return Object.fromEntries(headers.filter(([name]) => name.startsWith(PARAM_HEADER_PREFIX)));
}

/** The connection shared by all stateless clients that use one token on one endpoint. */
export class StatelessHttpConnection extends HttpConnection {
  async post(
    message: McpRequest | McpNotification,
    responder: HttpResponder,
    paramHeaders: McpHeaders,
  ): Promise<void> {
    this.track(responder);
    if (message.kind === 'notification') {
      await this.connection.handle(message);
      responder.json(202);
      return;
    }
    // An agent cancels by closing the response (MCP 2026-07-28, Streamable HTTP: Cancellation).
    const signal = new LightAbortController();
    let isAnswered = false;
    responder.onClose(() => isAnswered || signal.abort());
    const send: SendToAgent = ({ text }) => responder.acceptsEvents && responder.event(text);
    const timer = setTimeout(
      () => responder.acceptsEvents && responder.startStream(),
      STREAM_AFTER_MS,
    );

    const response = await this.connection.handleStateless(message, send, {
      signal,
      paramHeaders,
    });
    isAnswered = true;
    clearTimeout(timer);
    if (responder.isStreaming) {
      responder.event(response.text);
      responder.end();
    } else {
      responder.json(httpStatusOfResponse(response), response.text);
    }
  }

  /** Dropped: a stateless agent has no GET stream, only `subscriptions/listen` requests. */
  protected sendUnrelated(): void {
    return;
  }
}
