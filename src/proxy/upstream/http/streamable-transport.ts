import { setTimeout as delay } from 'node:timers/promises';
import type { HttpRequest, HttpResponse } from '../../../network/network.js';
import { BodyTooLarge, readText } from '../../../network/read-text.js';
import type { Call } from '../../endpoint.js';
import { CANCELLED, onAbort } from '../../rpc/cancellation.js';
import { looseKey } from '../../rpc/outgoing.js';
import { withId, type Message, type Request } from '../../wire/message.js';
import { membersOf, parseText, type Parsed } from '../../wire/parse.js';
import { standardHeaders, type McpHeaders } from '../../wire/mcp-headers.js';
import { isStateless, STATELESS_REVISION } from '../../wire/stateless.js';
import { ServerFailure, SessionExpired } from '../failure.js';
import type { Receiver, Transport } from '../transport.js';
import { isEventStream, readEvents } from './body.js';
import { HttpStatusFailure, type HttpClient } from './client.js';

const MAX_ERROR_BYTES = 1024 * 1024;
const DEFAULT_RETRY_MS = 500;
const MAX_RETRY_MS = 30_000;
const GOODBYE_MS = 5000;

/** Where a stream of events stands, so that it can be taken up again. */
interface Cursor {
  lastId?: string;
  retryMs: number;
}

/** Streamable HTTP towards a server. */
export class StreamableTransport implements Transport {
  readonly hasStreams = true;
  private readonly exchanges = new Set<AbortController>();
  private sessionId: string | undefined;
  private revision: string | undefined;
  private isExpired = false;

  constructor(
    private readonly client: HttpClient,
    private readonly receiver: Receiver,
  ) {}

  async send(message: Message, call?: Call): Promise<void> {
    const isOfNewEra =
      message.kind !== 'response' && (this.revision === STATELESS_REVISION || isStateless(message));
    if (isOfNewEra && message.method === CANCELLED) {
      // In this revision, closing the request's stream has said it.
      return;
    }
    const mirrored = isOfNewEra ? { ...call?.paramHeaders, ...standardHeaders(message) } : {};
    await this.within(call?.signal, (exchange) => this.post(message, mirrored, exchange));
    if (message.kind === 'notification' && message.method === 'notifications/initialized') {
      this.within(undefined, (exchange) => this.listen(exchange)).catch(() => undefined);
    }
  }

  agree(revision: string): void {
    this.revision = revision;
  }

  close(): void {
    this.exchanges.forEach((exchange) => exchange.abort());
    if (this.sessionId !== undefined && this.revision !== undefined && !this.isExpired) {
      this.fetch({ method: 'DELETE', headers: {}, signal: AbortSignal.timeout(GOODBYE_MS) }).then(
        ({ body }) => body.resume(),
        () => undefined,
      );
    }
  }

  /** Runs `work` with a signal that aborts with `signal`, or when the transport closes. */
  private async within(
    signal: AbortSignal | undefined,
    work: (signal: AbortSignal) => Promise<void>,
  ): Promise<void> {
    const exchange = new AbortController();
    const stopListening = signal && onAbort(signal, () => exchange.abort());
    this.exchanges.add(exchange);
    try {
      await work(exchange.signal);
    } catch (error) {
      const isLost = !(error instanceof BodyTooLarge || error instanceof HttpStatusFailure);
      // Without a session to lose, a broken connection is the only sign of a restart.
      if (isLost && !exchange.signal.aborted && this.sessionId === undefined) {
        this.receiver.retire();
      }
      throw this.client.explain(error);
    } finally {
      stopListening?.();
      this.exchanges.delete(exchange);
    }
  }

  private async post(message: Message, mirrored: McpHeaders, signal: AbortSignal): Promise<void> {
    const headers = {
      ...mirrored,
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
    };
    const response = await this.fetch({ method: 'POST', headers, body: message.text, signal });
    if (response.status >= 300) {
      await this.readFailure(response, message);
    } else if (message.kind !== 'request') {
      response.body.resume();
    } else {
      if (message.method === 'initialize') {
        this.sessionId = response.headers['mcp-session-id']?.toString();
      }
      await this.readAnswer(response, message, signal);
    }
  }

  private async readFailure({ status, body }: HttpResponse, message: Message): Promise<void> {
    const { server } = this.client.options;
    const text = await readText(body, MAX_ERROR_BYTES).catch(() => '');
    const parsed = parseText(text);
    const answer = parsed.kind === 'response' && parsed.error ? parsed : undefined;

    // The specification says 404. Servers copied from the SDK's examples say 400, and why.
    const isUnknownSession =
      status === 404
        ? answer?.error?.code !== -32601
        : status === 400 &&
          /session[ _-]?id|(no|invalid|unknown) session|not initialized/i.test(text);
    if (this.sessionId !== undefined && isUnknownSession) {
      this.isExpired = true;
      this.receiver.retire();
      throw new SessionExpired(server);
    }
    // An older server has no such endpoint, whatever the body in which it says so.
    const isMisplaced = this.revision === undefined && (status === 404 || status === 405);
    if (!answer || message.kind !== 'request' || isMisplaced || status === 401 || status === 403) {
      throw new HttpStatusFailure(server, status);
    }
    this.receiver.receive(withId(answer, message.id));
  }

  private async readAnswer(
    first: HttpResponse,
    request: Request,
    signal: AbortSignal,
  ): Promise<void> {
    const { server, maxBytes } = this.client.options;
    const progress = { isAnswered: false };
    const receive = (text: string): void => {
      const parsed = readdress(parseText(text), request);
      progress.isAnswered ||= answers(parsed, request);
      this.receiver.receive(parsed, request.id);
    };

    if (!isEventStream(first)) {
      receive(await readText(first.body, maxBytes()));
      if (!progress.isAnswered) {
        throw new ServerFailure(server, `answered HTTP ${first.status} without an MCP answer`);
      }
      return;
    }

    // A server may close the stream at will once it has sent an event id; the call goes on.
    const cursor: Cursor = { retryMs: DEFAULT_RETRY_MS };
    let response: HttpResponse | undefined = first;
    while (response) {
      await this.readStream(response, cursor, receive);
      if (progress.isAnswered) {
        return;
      }
      response = cursor.lastId ? await this.reopen(cursor, cursor.retryMs, signal) : undefined;
    }
    throw new ServerFailure(server, 'ended its stream without an answer');
  }

  /** Keeps open the stream on which a server speaks of its own accord, if it offers one. */
  private async listen(signal: AbortSignal): Promise<void> {
    const cursor: Cursor = { retryMs: DEFAULT_RETRY_MS };
    let pause = 0;
    while (!signal.aborted) {
      const openedAt = Date.now();
      try {
        const response = await this.reopen(cursor, pause, signal);
        if (!response) {
          return;
        }
        await this.readStream(response, cursor, (text) => this.receiver.receive(parseText(text)));
      } catch (error) {
        cursor.lastId = error instanceof BodyTooLarge ? undefined : cursor.lastId;
      }
      const wasHealthy = Date.now() - openedAt > pause + DEFAULT_RETRY_MS;
      pause = Math.min(Math.max(wasHealthy ? 0 : pause * 2, cursor.retryMs), MAX_RETRY_MS);
    }
  }

  /** A broken stream counts as ended if it can be resumed. */
  private async readStream(
    { body }: HttpResponse,
    cursor: Cursor,
    receive: (text: string) => void,
  ): Promise<void> {
    try {
      await readEvents(body, this.client.options.maxBytes(), {
        onEvent: (type, data) => type === 'message' && receive(data),
        onId: (id) => (cursor.lastId = id),
        onRetry: (milliseconds) =>
          (cursor.retryMs = Math.min(Math.max(milliseconds, 10), MAX_RETRY_MS)),
      });
    } catch (error) {
      if (!cursor.lastId || error instanceof BodyTooLarge) {
        throw error;
      }
    }
  }

  private async reopen(
    { lastId }: Cursor,
    pause: number,
    signal: AbortSignal,
  ): Promise<HttpResponse | undefined> {
    await delay(pause, undefined, { signal });
    const headers = { accept: 'text/event-stream', ...(lastId && { 'last-event-id': lastId }) };
    const response = await this.fetch({ method: 'GET', headers, signal });
    if (response.status === 200 && isEventStream(response)) {
      return response;
    }
    response.body.destroy();
    // 409: the server has not yet noticed that the last stream is gone.
    if (response.status >= 500 || response.status === 409) {
      throw new HttpStatusFailure(this.client.options.server, response.status);
    }
    return undefined;
  }

  private fetch(request: HttpRequest): Promise<HttpResponse> {
    const headers = {
      ...(this.sessionId !== undefined && { 'mcp-session-id': this.sessionId }),
      ...(this.revision !== undefined && { 'mcp-protocol-version': this.revision }),
      ...request.headers,
    };
    return this.client.fetch({ ...request, headers });
  }
}

/** An error that names no request, on one request's stream, is that request's. */
function readdress(parsed: Parsed, request: Request): Parsed {
  const isOrphan = parsed.kind === 'response' && parsed.error && parsed.id === 'null';
  return isOrphan ? withId(parsed, request.id) : parsed;
}

function answers(parsed: Parsed, request: Request): boolean {
  return membersOf(parsed).some(
    (message) => message.kind === 'response' && looseKey(message.id) === looseKey(request.id),
  );
}
