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

/** Later than in a session, since some errors here must come with a status of their own. */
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

/** Throws unless the headers match the body. Gives those that mirror a tool's arguments. */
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

/** The stateless clients that use one token on one endpoint. They share its servers. */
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
    // In this revision, closing the response is how an agent cancels.
    const signal = new LightAbortController();
    let isAnswered = false;
    responder.onClose(() => isAnswered || signal.abort());
    const outlet: SendToAgent = ({ text }) => responder.acceptsEvents && responder.event(text);
    const timer = setTimeout(
      () => responder.acceptsEvents && responder.startStream(),
      STREAM_AFTER_MS,
    );

    const response = await this.connection.handleStateless(message, outlet, {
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

  /** There is no stream for it: a stateless agent hears only what it listens for. */
  protected sendUnrelated(): void {
    return;
  }
}
