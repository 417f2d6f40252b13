import type { Refusal } from '../../wire/refusal.js';
import type { AgentConnection, Outlet } from '../connection.js';
import type { Responder } from './responder.js';

/** An agent connection that outlasts the HTTP requests which use it. */
export abstract class Tenant {
  readonly connection: AgentConnection;
  private openResponses = 0;
  private lastUsedAt = Date.now();

  constructor(
    readonly id: string,
    readonly tokenId: string,
    connect: (outlet: Outlet) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
  }

  /** When the agent was last heard from, or nothing while it has a response open. */
  get idleSince(): number | undefined {
    return this.openResponses > 0 ? undefined : this.lastUsedAt;
  }

  /** With a cause, the requests in flight are answered with it; without, they are cancelled. */
  end(cause?: Refusal): void {
    if (cause) {
      this.connection.close(cause);
    } else {
      this.connection.abandon();
    }
  }

  protected track(responder: Responder): void {
    this.openResponses += 1;
    responder.onClose(() => {
      this.openResponses -= 1;
      this.lastUsedAt = Date.now();
    });
  }

  protected abstract sendUnrelated(...message: Parameters<Outlet>): void;
}
