import { RefusalError } from '../../enforcement/refusal.js';
import { UpstreamError } from './errors.js';
import type { UpstreamSession } from './sessions/upstream-session.js';

/** Holds one link, and opens it again when it is needed and has been lost. */
export class Reconnector {
  private opening: Promise<UpstreamSession> | undefined;
  private attempt: AbortController | undefined;
  private opened: UpstreamSession | undefined;
  /** A link that has been replaced stays open while it has calls in flight. */
  private links: UpstreamSession[] = [];

  constructor(private readonly connect: (attempt: AbortController) => Promise<UpstreamSession>) {}

  get current(): UpstreamSession | undefined {
    return this.opened?.handshake.connection.isUsable ? this.opened : undefined;
  }

  /** The link that is open or being opened. This never starts an attempt. */
  peek(): Promise<UpstreamSession> | undefined {
    return this.opened && !this.current ? undefined : this.opening;
  }

  /** Everyone who asks during an attempt shares it. */
  get(): Promise<UpstreamSession> {
    this.opening = this.peek() ?? this.open();
    return this.opening;
  }

  drop(cause: RefusalError): void {
    this.attempt?.abort(cause);
    for (const { handshake } of this.links.splice(0)) {
      handshake.connection.close(naming(handshake.server, cause));
    }
    this.attempt = this.opening = this.opened = undefined;
  }

  private async open(): Promise<UpstreamSession> {
    const attempt = new AbortController();
    this.attempt = attempt;
    this.opened = undefined;
    try {
      const link = await this.connect(attempt);
      if (attempt.signal.aborted) {
        link.handshake.connection.close(RefusalError.from(attempt.signal.reason));
        attempt.signal.throwIfAborted();
      }
      this.opened = link;
      this.links = [...this.links.filter(({ handshake }) => !handshake.connection.isClosed), link];
      return link;
    } catch (error) {
      if (this.attempt === attempt) {
        this.opening = undefined;
      }
      throw error;
    }
  }
}

/** An agent with many servers must learn which of them left a call unanswered. */
function naming(server: string, cause: RefusalError): RefusalError {
  return cause instanceof UpstreamError
    ? cause
    : new RefusalError(
        cause.reason,
        `No answer from server "${server}". ${cause.message}`,
        cause.data,
      );
}
