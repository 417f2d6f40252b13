import type { LimitsConfig } from '../../../config/schema.js';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { elapsedMs } from '../../../platform/clock.js';
import { LightAbortController } from '../../../platform/network/signal.js';
import { ShortLivedEntrySet } from '../../transient-map.js';
import type { McpHeaders } from '../../wire/mcp-headers.js';
import type { McpNotification, McpRequest } from '../../wire/message.js';
import type { AgentConnection, SendToAgent } from '../connection.js';
import { httpStatusOfResponse, type HttpResponder } from './responder.js';

const NOT_READING = new RefusalError(
  'agent-not-reading',
  'A response was cut off: the agent did not read it for limits.stall_seconds, while another waited.',
);

const TOKEN_ENDED = new RefusalError('token-invalid', 'The token has expired or was revoked.');
const SWEEP_MS = 250;

/** Longer than in a session, because some errors need their own HTTP status instead of 200. */
const STREAM_AFTER_MS = 2000;

/**
 * An agent connection that lasts across the HTTP requests that use it. Its servers are paused while
 * too much of its open responses is unread. The responses share those servers, so one that keeps
 * another waiting is eventually cut off.
 */
export abstract class HttpConnection {
  readonly connection: AgentConnection;
  private readonly responses = new ShortLivedEntrySet<HttpResponder>();
  private lastClosedAt = elapsedMs();
  private stall: NodeJS.Timeout | undefined;

  constructor(
    readonly id: string,
    readonly tokenId: string,
    private readonly limits: () => LimitsConfig,
    connect: (send: SendToAgent) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
  }

  /** When the last response closed, or `undefined` while a response is open. */
  get idleSince(): number | undefined {
    return this.responses.size > 0 ? undefined : this.lastClosedAt;
  }

  /** Answers the requests in flight with `cause`, or cancels them if there is none. */
  end(cause?: RefusalError): void {
    if (cause) {
      this.connection.close(cause);
    } else {
      this.connection.abandon();
      this.cutOffLagging();
    }
  }

  protected abstract sendUnrelated(message: McpRequest | McpNotification): void;

  protected track(responder: HttpResponder): void {
    const remove = this.responses.add(responder);
    responder.onLag = this.checkLag;
    responder.onClose(() => {
      remove();
      this.lastClosedAt = elapsedMs();
      if (this.stall) {
        this.checkLag();
      }
    });
  }

  private readonly checkLag = (): void => {
    const { max_unread_bytes, stall_seconds } = this.limits();
    const backpressure = this.connection.options.caller.backpressure.server;
    const unread = [...this.responses.values()].reduce((sum, { lag }) => sum + lag, 0);
    if (unread > max_unread_bytes) {
      backpressure.pause(this);
      this.stall ??= setInterval(() => this.cutOffIfBlocking(), stall_seconds * 1000).unref();
    } else {
      clearInterval(this.stall);
      this.stall = undefined;
      backpressure.resume(this);
    }
  };

  private cutOffIfBlocking(): void {
    if ([...this.responses.values()].some(({ isAwaited, lag }) => isAwaited && lag === 0)) {
      const { auditor, server } = this.connection.options;
      void auditor.rejected({ server, from: 'agent' }, NOT_READING);
      this.cutOffLagging();
    }
  }

  private cutOffLagging(): void {
    [...this.responses.values()].forEach((responder) => responder.lag > 0 && responder.cutOff());
  }
}

/** The open HTTP connections. Ends those that are idle, or whose token is no longer valid. */
export class HttpConnectionTable {
  private readonly sessions = new Map<string, HttpConnection>();
  private readonly timer = setInterval(() => this.sweep(), SWEEP_MS).unref();

  constructor(
    private readonly access: AgentAuthenticator,
    private readonly limits: () => LimitsConfig,
  ) {}

  add(session: HttpConnection): void {
    this.sessions.set(session.id, session);
  }

  /** A session id is not a credential: it works only with the token and server that opened it. */
  find(id: string, tokenId: string, server: string | undefined): HttpConnection | undefined {
    const session = this.sessions.get(id);
    const isOwn = session?.tokenId === tokenId && session.connection.options.server === server;
    return isOwn ? session : undefined;
  }

  end(session: HttpConnection, cause?: RefusalError): void {
    if (this.sessions.delete(session.id)) {
      session.end(cause);
    }
  }

  /** Ends the candidate that has been idle longest, if any is idle. */
  endIdlest(isCandidate: (session: HttpConnection) => boolean): boolean {
    const [idlest] = [...this.sessions.values()]
      .filter((session) => session.idleSince !== undefined && isCandidate(session))
      .sort((a, b) => (a.idleSince ?? 0) - (b.idleSince ?? 0));
    if (idlest) {
      this.end(idlest);
    }
    return idlest !== undefined;
  }

  close(cause: RefusalError): void {
    clearInterval(this.timer);
    this.sessions.forEach((session) => this.end(session, cause));
  }

  private sweep(): void {
    const idleBefore = elapsedMs() - this.limits().session_idle_seconds * 1000;
    for (const session of this.sessions.values()) {
      if (!this.isActive(session.tokenId)) {
        this.end(session, TOKEN_ENDED);
      } else if ((session.idleSince ?? Infinity) < idleBefore) {
        this.end(session);
      }
    }
  }

  /** Asks the database, since another process may revoke a token. Fails closed on an error. */
  private isActive(tokenId: string): boolean {
    try {
      return this.access.findActive(tokenId) !== undefined;
    } catch {
      return false;
    }
  }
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
    const startStream = (): unknown => responder.acceptsEvents && responder.startStream();
    const timer = setTimeout(startStream, STREAM_AFTER_MS);

    const context = { signal, paramHeaders };
    const response = await this.connection.handleStateless(message, send, context);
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
