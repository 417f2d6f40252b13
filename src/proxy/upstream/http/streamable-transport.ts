import type { HttpRequest, HttpResponse } from '../../../platform/network/network.js';
import { BodyTooLargeError, readBodyText } from '../../../platform/network/read-body.js';
import {
  LightAbortController,
  onAbort,
  type AbortSignalLike,
} from '../../../platform/network/signal.js';
import type { RequestContext } from '../../endpoint.js';
import { isSameRequestId } from '../../rpc.js';
import { ShortLivedEntrySet } from '../../transient-map.js';
import { standardMcpHeaders } from '../../wire/mcp-headers.js';
import { withMessageId, type McpMessage, type McpRequest } from '../../wire/message.js';
import {
  envelopeOfMessage,
  frameMessages,
  parseMessage,
  type ParsedFrame,
} from '../../wire/parse.js';
import { isStatelessMessage, METHODS, STATELESS_REVISION } from '../../wire/protocol.js';
import { SessionExpiredError, UpstreamError } from '../errors.js';
import type { TransportReceiver, UpstreamTransport } from '../transport.js';
import {
  MAX_CONCURRENT_POSTS,
  readHttpErrorResponse,
  UpstreamStatusError,
  type UpstreamHttpClient,
} from './client.js';
import { isEventStream, UpstreamSseStream } from './server-stream.js';

const DELETE_TIMEOUT_MS = 5000;
/** A server should end a stream after the response. If not, each call would keep a socket open. */
const AFTER_ANSWER_MS = 2000;

/** The client side of the Streamable HTTP transport. */
export class StreamableHttpTransport implements UpstreamTransport {
  readonly hasStreams = true;
  readonly maxPosts = MAX_CONCURRENT_POSTS;
  private readonly exchanges = new ShortLivedEntrySet<LightAbortController>();
  private sessionId: string | undefined;
  private revision: string | undefined;
  private isExpired = false;

  constructor(
    private readonly client: UpstreamHttpClient,
    private readonly receiver: TransportReceiver,
  ) {}

  async send(message: McpMessage, context?: RequestContext): Promise<void> {
    const isStateless =
      message.kind !== 'response' &&
      (this.revision === STATELESS_REVISION || isStatelessMessage(message));
    if (isStateless && message.method === METHODS.cancelled) {
      // Closing the request's stream has cancelled it (MCP 2026-07-28, Streamable HTTP).
      return;
    }
    const headers = {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      ...(isStateless && { ...context?.paramHeaders, ...standardMcpHeaders(message) }),
    };
    await this.runExchange(context?.signal, async (signal) => {
      const response = await this.fetch({ method: 'POST', headers, body: message.text, signal });
      if (response.status >= 300) {
        await this.readFailure(response, message);
      } else if (message.kind === 'request') {
        await this.readAnswer(response, message, signal);
      } else {
        response.body.resume();
      }
    });
    if (message.kind === 'notification' && message.method === METHODS.initialized) {
      const { limits } = this.client.options;
      const receive = (text: string): void => this.receiver.receive(parseMessage(text, limits()));
      void this.runExchange(undefined, (signal) =>
        new UpstreamSseStream(this.client, this.fetch, receive, signal).listen(),
      );
    }
  }

  accept(revision: string): void {
    this.revision = revision;
  }

  close(): void {
    [...this.exchanges.values()].forEach((exchange) => exchange.abort());
    if (this.sessionId !== undefined && this.revision !== undefined && !this.isExpired) {
      const signal = AbortSignal.timeout(DELETE_TIMEOUT_MS);
      this.fetch({ method: 'DELETE', headers: {}, signal }).then(
        ({ body }) => body.resume(),
        () => undefined,
      );
    }
  }

  /** Runs `work` as an exchange that is aborted with `signal`, or when the transport closes. */
  private async runExchange(
    signal: AbortSignalLike | undefined,
    work: (exchange: LightAbortController) => Promise<void>,
  ): Promise<void> {
    const exchange = new LightAbortController();
    const stopListening = signal && onAbort(signal, () => exchange.abort());
    const forget = this.exchanges.add(exchange);
    try {
      await work(exchange);
    } catch (error) {
      const isLost = !(error instanceof BodyTooLargeError || error instanceof UpstreamStatusError);
      // Without a session id, a broken connection is the only sign that the server restarted.
      if (isLost && !exchange.aborted && this.sessionId === undefined) {
        this.receiver.retire();
      }
      throw this.client.toRefusal(error);
    } finally {
      stopListening?.();
      forget();
    }
  }

  private async readFailure(response: HttpResponse, message: McpMessage): Promise<void> {
    const { server } = this.client.options;
    const { status } = response;
    const { answer, isSessionLost } = await readHttpErrorResponse(response, message);
    if (this.sessionId !== undefined && isSessionLost) {
      this.isExpired = true;
      this.receiver.retire();
      throw new SessionExpiredError(server);
    }
    // Before the handshake, 404 or 405 suggests an HTTP+SSE server, whatever the body says.
    const isMisplaced = this.revision === undefined && (status === 404 || status === 405);
    if (!answer || message.kind !== 'request' || isMisplaced || status === 401 || status === 403) {
      throw new UpstreamStatusError(server, status);
    }
    this.receiver.receive(withMessageId(answer, message.id));
  }

  private async readAnswer(
    response: HttpResponse,
    request: McpRequest,
    exchange: LightAbortController,
  ): Promise<void> {
    const { server, limits, backpressure } = this.client.options;
    if (request.method === 'initialize') {
      this.sessionId = response.headers['mcp-session-id']?.toString();
    }
    const isStream = isEventStream(response);
    let hangUp: NodeJS.Timeout | undefined;
    let hasAnswer = false;
    const isAnswered = (): boolean => hasAnswer;
    const receive = (text: string): void => {
      const parsed = readdress(parseMessage(text, limits()), request);
      hasAnswer ||= answers(parsed, request);
      if (hasAnswer && isStream) {
        hangUp ??= setTimeout(() => exchange.abort(), AFTER_ANSWER_MS);
      }
      this.receiver.receive(parsed, request.id);
    };

    try {
      if (isStream) {
        const stream = new UpstreamSseStream(this.client, this.fetch, receive, exchange);
        await stream.follow(response, isAnswered);
      } else {
        if (backpressure.isPaused) {
          await backpressure.untilResumed(response.body);
        }
        receive(await readBodyText(response.body, limits().max_response_bytes));
      }
    } finally {
      clearTimeout(hangUp);
    }
    if (!isAnswered()) {
      const cause = isStream
        ? 'ended its stream without an answer'
        : `answered HTTP ${response.status} without an MCP answer`;
      throw new UpstreamError(server, cause);
    }
  }

  private readonly fetch = (request: HttpRequest): Promise<HttpResponse> => {
    const headers: Record<string, string> = {};
    if (this.sessionId !== undefined) {
      headers['mcp-session-id'] = this.sessionId;
    }
    if (this.revision !== undefined) {
      headers['mcp-protocol-version'] = this.revision;
    }
    return this.client.fetch({ ...request, headers: Object.assign(headers, request.headers) });
  };
}

/** An error with a null id on a request's own stream is that request's response. */
function readdress(parsed: ParsedFrame, request: McpRequest): ParsedFrame {
  const isOrphan = parsed.kind === 'response' && parsed.error && parsed.id === 'null';
  return isOrphan ? withMessageId(parsed, request.id) : parsed;
}

/** Whether the frame holds the request's response. An invalid response ends the request too. */
function answers(parsed: ParsedFrame, request: McpRequest): boolean {
  return frameMessages(parsed)
    .map(envelopeOfMessage)
    .some(({ id = 'null', isResponse }) => isResponse && isSameRequestId(id, request.id));
}
