import type { Limits } from '../../../config/schema.js';
import { Refusal } from '../../../enforcement/refusal.js';
import type { AgentConnection, Outlet } from '../connection.js';
import { OpenResponses } from './open-responses.js';
import type { Responder } from './responder.js';

const NOT_READING = new Refusal(
  'agent-not-reading',
  'A response was cut off: the agent did not read it for limits.stall_seconds, while another waited.',
);

/** An agent connection that outlasts the HTTP requests which use it. */
export abstract class Tenant {
  readonly connection: AgentConnection;
  private readonly responses: OpenResponses;

  constructor(
    readonly id: string,
    readonly tokenId: string,
    limits: () => Limits,
    connect: (outlet: Outlet) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
    const { caller, auditor, server } = this.connection.options;
    this.responses = new OpenResponses({
      limits,
      brake: caller.brakes.server,
      onCutOff: () => void auditor.rejected({ server, from: 'agent' }, NOT_READING),
    });
  }

  /** When the agent was last heard from, or nothing while it has a response open. */
  get idleSince(): number | undefined {
    return this.responses.idleSince;
  }

  /** With a cause, the requests in flight are answered with it; without, they are cancelled. */
  end(cause?: Refusal): void {
    if (cause) {
      this.connection.close(cause);
    } else {
      this.connection.abandon();
      this.responses.cutOffLagging();
    }
  }

  protected track(responder: Responder): void {
    this.responses.add(responder);
  }

  protected abstract sendUnrelated(...message: Parameters<Outlet>): void;
}
