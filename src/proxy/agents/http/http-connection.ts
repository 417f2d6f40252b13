import type { LimitsConfig } from '../../../config/schema.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import type { AgentConnection, SendToAgent } from '../connection.js';
import { OpenHttpResponses } from './open-responses.js';
import type { HttpResponder } from './responder.js';

const NOT_READING = new RefusalError(
  'agent-not-reading',
  'A response was cut off: the agent did not read it for limits.stall_seconds, while another waited.',
);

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
