import { Refusal } from '../wire/refusal.js';
import type { Link } from './links/link.js';

/** Holds one link, and opens it again when it is needed and has been lost. */
export class LinkKeeper {
  private opening: Promise<Link> | undefined;
  private attempt: AbortController | undefined;
  private opened: Link | undefined;

  constructor(private readonly connect: (attempt: AbortController) => Promise<Link>) {}

  get current(): Link | undefined {
    return this.opened?.handshake.connection.isUsable ? this.opened : undefined;
  }

  /** The link that is open or being opened. This never starts an attempt. */
  peek(): Promise<Link> | undefined {
    return this.opened && !this.current ? undefined : this.opening;
  }

  /** Everyone who asks during an attempt shares it. */
  get(): Promise<Link> {
    this.opening = this.peek() ?? this.open();
    return this.opening;
  }

  drop(cause: Refusal): void {
    this.attempt?.abort(cause);
    this.opened?.handshake.connection.close(cause);
    this.attempt = this.opening = this.opened = undefined;
  }

  private async open(): Promise<Link> {
    const attempt = new AbortController();
    this.attempt = attempt;
    this.opened = undefined;
    try {
      const link = await this.connect(attempt);
      if (attempt.signal.aborted) {
        link.handshake.connection.close(Refusal.from(attempt.signal.reason));
        attempt.signal.throwIfAborted();
      }
      this.opened = link;
      return link;
    } catch (error) {
      if (this.attempt === attempt) {
        this.opening = undefined;
      }
      throw error;
    }
  }
}
