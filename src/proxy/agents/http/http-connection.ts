import type { IncomingMessage } from 'node:http';
import type { LimitsConfig } from '../../../config/schema.js';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { elapsedMs } from '../../../platform/clock.js';
import { LightAbortController } from '../../../platform/network/signal.js';
import type { Backpressure } from '../../backpressure.js';
import { TransientSet } from '../../transient-map.js';
import {
  checkStandardHeaders,
  PARAM_HEADER_PREFIX,
  type McpHeaders,
} from '../../wire/mcp-headers.js';
import type { McpNotification, McpRequest } from '../../wire/message.js';
import { checkStatelessMeta, isStatelessMessage, STATELESS_REVISION } from '../../wire/protocol.js';
import type { AgentConnection, SendToAgent } from '../connection.js';
import { httpStatusOfResponse, type HttpResponder } from './responder.js';

const NOT_READING = new RefusalError(
  'agent-not-reading',
  'A response was cut off: the agent did not read it for limits.stall_seconds, while another waited.',
);

const SWEEP_MS = 250;

/** Longer than in a session, because some errors need their own HTTP status instead of 200. */
const STREAM_AFTER_MS = 2000;

/** An agent connection that lasts across the HTTP requests that use it. */
export abstract class HttpConnection {
  readonly connection: AgentConnection;
  private readonly responses: OpenHttpResponses;

  constructor(
    readonly id: string,
    readonly tokenId: string,
    limits: () => LimitsConfig,
    connect: (send: SendToAgent) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
    const { caller, auditor, server } = this.connection.options;
    this.responses = new OpenHttpResponses({
      limits,
      backpressure: caller.backpressure.server,
      onCutOff: () => void auditor.rejected({ server, from: 'agent' }, NOT_READING),
    });
  }

  /** When the last response closed, or `undefined` while a response is open. */
  get idleSince(): number | undefined {
    return this.responses.idleSince;
  }

  /** Answers the requests in flight with `cause`, or cancels them if there is none. */
  end(cause?: RefusalError): void {
    if (cause) {
      this.connection.close(cause);
    } else {
      this.connection.abandon();
      this.responses.cutOffLagging();
    }
  }

  protected track(responder: HttpResponder): void {
    this.responses.add(responder);
  }

  protected abstract sendUnrelated(...message: Parameters<SendToAgent>): void;
}

interface OpenResponsesOptions {
  readonly limits: () => LimitsConfig;
  /** Pauses the servers whose messages go into these responses. */
  readonly backpressure: Backpressure;
  readonly onCutOff: () => void;
}

/**
 * An agent connection's open responses. Its servers are paused while too much is unread. The
 * responses share those servers, so one that keeps another waiting is eventually cut off.
 */
class OpenHttpResponses {
  private readonly open = new TransientSet<HttpResponder>();
  private lastClosedAt = elapsedMs();
  private stall: NodeJS.Timeout | undefined;

  constructor(private readonly options: OpenResponsesOptions) {}

  get idleSince(): number | undefined {
    return this.open.size > 0 ? undefined : this.lastClosedAt;
  }

  add(responder: HttpResponder): void {
    const remove = this.open.add(responder);
    responder.onLag = this.checkLag;
    responder.onClose(() => {
      remove();
      this.lastClosedAt = elapsedMs();
      if (this.stall) {
        this.checkLag();
      }
    });
  }

  cutOffLagging(): void {
    [...this.open.values()].forEach((responder) => responder.lag > 0 && responder.cutOff());
  }

  private readonly checkLag = (): void => {
    const { limits, backpressure } = this.options;
    const unread = [...this.open.values()].reduce((sum, { lag }) => sum + lag, 0);
    if (unread > limits().max_unread_bytes) {
      backpressure.pause(this);
      this.stall ??= setInterval(
        () => this.cutOffIfBlocking(),
        limits().stall_seconds * 1000,
      ).unref();
    } else {
      clearInterval(this.stall);
      this.stall = undefined;
      backpressure.resume(this);
    }
  };

  private cutOffIfBlocking(): void {
    if ([...this.open.values()].some(({ isAwaited, lag }) => isAwaited && lag === 0)) {
      this.options.onCutOff();
      this.cutOffLagging();
    }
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
        this.end(
          session,
          new RefusalError('token-invalid', 'The token has expired or was revoked.'),
        );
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
