import type { LimitsConfig } from '../../../config/schema.js';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { elapsedMs } from '../../../platform/clock.js';
import type { HttpConnection } from './http-connection.js';

const SWEEP_MS = 250;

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
