import type { LimitsConfig } from '../../../config/schema.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import type { AgentConnection, SendToAgent } from '../connection.js';
import { OpenHttpResponses } from './open-responses.js';
import type { HttpResponder } from './responder.js';

const NOT_READING = new RefusalError(
  'agent-not-reading',
  'A response was cut off: the agent did not read it for limits.stall_seconds, while another waited.',
);

/** An agent connection that outlasts the HTTP requests which use it. */
export abstract class HttpConnection {
  readonly connection: AgentConnection;
  private readonly responses: OpenHttpResponses;

  constructor(
    readonly id: string,
    readonly tokenId: string,
    limits: () => LimitsConfig,
    connect: (outlet: SendToAgent) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
    const { caller, auditor, server } = this.connection.options;
    this.responses = new OpenHttpResponses({
      limits,
      brake: caller.backpressure.server,
      onCutOff: () => void auditor.rejected({ server, from: 'agent' }, NOT_READING),
    });
  }

  /** When the agent was last heard from, or nothing while it has a response open. */
  get idleSince(): number | undefined {
    return this.responses.idleSince;
  }

  /** With a cause, the requests in flight are answered with it; without, they are cancelled. */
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
