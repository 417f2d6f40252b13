import { RefusalError } from '../../enforcement/refusal.js';
import { UpstreamError } from './errors.js';
import type { UpstreamSession } from './sessions/upstream-session.js';

/** Holds one upstream session, and reopens it on demand after it is lost. */
export class Reconnector {
  private opening: Promise<UpstreamSession> | undefined;
  private attempt: AbortController | undefined;
  private opened: UpstreamSession | undefined;
  /** Includes replaced sessions, which stay open while they have requests in flight. */
  private sessions: UpstreamSession[] = [];

  constructor(private readonly connect: (attempt: AbortController) => Promise<UpstreamSession>) {}

  get current(): UpstreamSession | undefined {
    return this.opened?.handshake.connection.isUsable ? this.opened : undefined;
  }

  /** The session that is open or opening. Never starts a connection. */
  peek(): Promise<UpstreamSession> | undefined {
    return this.opened && !this.current ? undefined : this.opening;
  }

  /** The session, opened if necessary. Concurrent callers share one attempt. */
  get(): Promise<UpstreamSession> {
    this.opening = this.peek() ?? this.open();
    return this.opening;
  }

  drop(cause: RefusalError): void {
    this.attempt?.abort(cause);
    for (const { handshake } of this.sessions.splice(0)) {
      handshake.connection.close(withServerName(handshake.server, cause));
    }
    this.attempt = this.opening = this.opened = undefined;
  }

  private async open(): Promise<UpstreamSession> {
    const attempt = new AbortController();
    this.attempt = attempt;
    this.opened = undefined;
    try {
      const session = await this.connect(attempt);
      if (attempt.signal.aborted) {
        session.handshake.connection.close(RefusalError.from(attempt.signal.reason));
        attempt.signal.throwIfAborted();
      }
      this.opened = session;
      this.sessions = [
        ...this.sessions.filter(({ handshake }) => !handshake.connection.isClosed),
        session,
      ];
      return session;
    } catch (error) {
      if (this.attempt === attempt) {
        this.opening = undefined;
      }
      throw error;
    }
  }
}

/** Adds the server's name, so that an agent with many servers knows which one failed. */
function withServerName(server: string, cause: RefusalError): RefusalError {
  return cause instanceof UpstreamError
    ? cause
    : new RefusalError(
        cause.reason,
        `No answer from server "${server}". ${cause.message}`,
        cause.data,
      );
}
