import type { HttpRequest, HttpResponse } from '../../../network/network.js';
import { BodyTooLarge, readText } from '../../../network/read-text.js';
import { Aborter, onAbort, type Signal } from '../../../network/signal.js';
import type { Call } from '../../endpoint.js';
import { TransientSet } from '../../flow/transient-map.js';
import { CANCELLED } from '../../rpc/cancellation.js';
import { looseKey } from '../../rpc/outgoing.js';
import { withId, type Message, type Request } from '../../wire/message.js';
import { envelopeOfParsed, membersOf, parseText, type Parsed } from '../../wire/parse.js';
import { standardHeaders, type McpHeaders } from '../../wire/mcp-headers.js';
import { isStateless, STATELESS_REVISION } from '../../wire/stateless.js';
import { ServerFailure, SessionExpired } from '../failure.js';
import type { Receiver, Transport } from '../transport.js';
import { isEventStream } from './body.js';
import { HttpStatusFailure, MAX_POSTS, type HttpClient } from './client.js';
import { readFailedPost } from './failed-post.js';
import { ServerStream } from './server-stream.js';

const GOODBYE_MS = 5000;
/** A server should end a stream after the answer. One that does not would hold a socket a call. */
const AFTER_ANSWER_MS = 2000;

/** Streamable HTTP towards a server. */
export class StreamableTransport implements Transport {
  readonly hasStreams = true;
  readonly maxPosts = MAX_POSTS;
  private readonly exchanges = new TransientSet<Aborter>();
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
      const { limits } = this.client.options;
      const receive = (text: string): void => this.receiver.receive(parseText(text, limits()));
      void this.within(undefined, (exchange) => this.openStream(receive, exchange).listen());
    }
  }

  agree(revision: string): void {
    this.revision = revision;
  }

  close(): void {
    [...this.exchanges.values()].forEach((exchange) => exchange.abort());
    if (this.sessionId !== undefined && this.revision !== undefined && !this.isExpired) {
      this.fetch({ method: 'DELETE', headers: {}, signal: AbortSignal.timeout(GOODBYE_MS) }).then(
        ({ body }) => body.resume(),
        () => undefined,
      );
    }
  }

  /** Runs `work` as an exchange that is aborted with `signal`, or when the transport closes. */
  private async within(
    signal: Signal | undefined,
    work: (exchange: Aborter) => Promise<void>,
  ): Promise<void> {
    const exchange = new Aborter();
    const stopListening = signal && onAbort(signal, () => exchange.abort());
    const forget = this.exchanges.add(exchange);
    try {
      await work(exchange);
    } catch (error) {
      const isLost = !(error instanceof BodyTooLarge || error instanceof HttpStatusFailure);
      // Without a session to lose, a broken connection is the only sign of a restart.
      if (isLost && !exchange.aborted && this.sessionId === undefined) {
        this.receiver.retire();
      }
      throw this.client.explain(error);
    } finally {
      stopListening?.();
      forget();
    }
  }

  private async post(message: Message, mirrored: McpHeaders, exchange: Aborter): Promise<void> {
    const headers = {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      ...mirrored,
    };
    const response = await this.fetch({
      method: 'POST',
      headers,
      body: message.text,
      signal: exchange,
    });
    if (response.status >= 300) {
      await this.readFailure(response, message);
    } else if (message.kind !== 'request') {
      response.body.resume();
    } else {
      if (message.method === 'initialize') {
        this.sessionId = response.headers['mcp-session-id']?.toString();
      }
      await this.readAnswer(response, message, exchange);
    }
  }

  private async readFailure(response: HttpResponse, message: Message): Promise<void> {
    const { server } = this.client.options;
    const { status } = response;
    const { answer, isSessionLost } = await readFailedPost(response, message);
    if (this.sessionId !== undefined && isSessionLost) {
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
    response: HttpResponse,
    request: Request,
    exchange: Aborter,
  ): Promise<void> {
    const { server, limits, brake } = this.client.options;
    const isStream = isEventStream(response);
    let hangUp: NodeJS.Timeout | undefined;
    let hasAnswer = false;
    const isAnswered = (): boolean => hasAnswer;
    const receive = (text: string): void => {
      const parsed = readdress(parseText(text, limits()), request);
      hasAnswer ||= answers(parsed, request);
      if (hasAnswer && isStream) {
        hangUp ??= setTimeout(() => exchange.abort(), AFTER_ANSWER_MS);
      }
      this.receiver.receive(parsed, request.id);
    };

    try {
      if (isStream) {
        await this.openStream(receive, exchange).follow(response, isAnswered);
      } else {
        if (brake.isOn) {
          await brake.wait(response.body);
        }
        receive(await readText(response.body, limits().max_response_bytes));
      }
    } finally {
      clearTimeout(hangUp);
    }
    if (!isAnswered()) {
      const cause = isStream
        ? 'ended its stream without an answer'
        : `answered HTTP ${response.status} without an MCP answer`;
      throw new ServerFailure(server, cause);
    }
  }

  private openStream(receive: (text: string) => void, signal: Signal): ServerStream {
    const { server, limits, brake } = this.client.options;
    const maxBytes = (): number => limits().max_response_bytes;
    const fetch = this.fetch.bind(this);
    return new ServerStream({ server, maxBytes, brake, fetch, receive, signal });
  }

  private fetch(request: HttpRequest): Promise<HttpResponse> {
    const headers: Record<string, string> = {};
    if (this.sessionId !== undefined) {
      headers['mcp-session-id'] = this.sessionId;
    }
    if (this.revision !== undefined) {
      headers['mcp-protocol-version'] = this.revision;
    }
    return this.client.fetch({ ...request, headers: Object.assign(headers, request.headers) });
  }
}

/** An error that names no request, on one request's stream, is that request's. */
function readdress(parsed: Parsed, request: Request): Parsed {
  const isOrphan = parsed.kind === 'response' && parsed.error && parsed.id === 'null';
  return isOrphan ? withId(parsed, request.id) : parsed;
}

/** An answer that cannot be passed on ends the call all the same. */
function answers(parsed: Parsed, request: Request): boolean {
  return membersOf(parsed)
    .map(envelopeOfParsed)
    .some(({ id = 'null', isResponse }) => isResponse && looseKey(id) === looseKey(request.id));
}
