import { RefusalError } from '../../enforcement/refusal.js';
import type { RequestContext } from '../endpoint.js';
import type { AgreedProfile } from '../profiles/negotiation.js';
import type { McpNotification, McpRequest, McpResponse } from '../wire/message.js';
import { isHandshakeMethod, isStatelessMessage } from '../wire/protocol.js';
import { SessionReplay } from '../wire/session-replay.js';
import { Reconnector, UpstreamConnector, type UpstreamOptions } from './connector.js';
import { SessionExpiredError, UpstreamError } from './errors.js';
import { UpstreamSessionPool } from './sessions/session-pool.js';
import type { UpstreamSession } from './sessions/upstream-session.js';

interface StatefulEntry {
  readonly agentRequest: McpRequest;
  readonly reconnector: Reconnector;
  readonly state: SessionReplay;
  /** Set when the agent's handshake failed the profile check. Later requests fail the same way. */
  refusedBy?: RefusalError;
}

/** One server as used by one agent connection. Messages are sent only after a checked handshake. */
export class UpstreamServer {
  private readonly connector: UpstreamConnector;
  private stateful: StatefulEntry | undefined;
  private readonly stateless: UpstreamSessionPool;
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: UpstreamOptions) {
    this.connector = new UpstreamConnector(options);
    this.stateless = new UpstreamSessionPool(options);
  }

  get profiles(): readonly AgreedProfile[] {
    const session =
      this.stateful?.reconnector.current ??
      this.reconnectors.find(({ current }) => current)?.current;
    return session?.handshake.profiles ?? [];
  }

  private get reconnectors(): Reconnector[] {
    return [...(this.stateful ? [this.stateful.reconnector] : []), ...this.stateless.reconnectors];
  }

  /** Resolves once the handshake has succeeded and the server's profiles are checked. */
  async open(message: McpRequest | McpNotification): Promise<UpstreamSession> {
    if (this.closedBy) {
      throw this.closedBy;
    }
    const isRequest = message.kind === 'request';
    if (isRequest && isStatelessMessage(message)) {
      return this.stateless.open(message);
    }
    if (isRequest && message.method === 'initialize' && message !== this.stateful?.agentRequest) {
      return this.startSession(message);
    }
    if (this.stateful?.refusedBy) {
      throw this.stateful.refusedBy;
    }
    const reconnector = isRequest ? this.stateful?.reconnector : this.reconnectors[0];
    if (!reconnector) {
      throw new RefusalError('no-session', 'No session is open. Send "initialize" first.');
    }
    return reconnector.current ?? reconnector.get();
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const send = (): Promise<McpResponse> =>
      isStatelessMessage(request)
        ? this.stateless.request(request, context)
        : this.inSession(request, context);
    return send().catch((error: unknown) => {
      // Retry only here: this is the one failure after which the request is known not to have run.
      if (error instanceof SessionExpiredError) {
        return send();
      }
      throw error;
    });
  }

  /** Resolves once the notification is delivered, or delivery has failed. */
  async notify(notification: McpNotification): Promise<void> {
    await this.reconnectors[0]?.peek()?.then(
      (session) => session.notify(notification),
      () => undefined,
    );
  }

  forgetTools(): void {
    this.reconnectors.forEach(({ current }) => current?.tools.forget());
  }

  /** Closes sessions opened under other settings, so that the next handshake is checked again. */
  reconfigure(): void {
    if (this.connector.reconfigure()) {
      this.drop('was disconnected because its configuration changed');
      delete this.stateful?.refusedBy;
    }
  }

  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.stateful?.reconnector.drop(cause);
    this.stateless.close(cause);
  }

  private async inSession(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await (await this.open(request)).request(request, context);
    if (!response.error && !isHandshakeMethod(request.method)) {
      this.stateful?.state.observe(request);
      this.connector.noteSuccess();
    }
    return response;
  }

  private async startSession(agentRequest: McpRequest): Promise<UpstreamSession> {
    this.drop('was disconnected by a new handshake');
    const state = new SessionReplay();
    const reconnector = new Reconnector((attempt) =>
      this.connector.connect(agentRequest, state.replay(), attempt),
    );
    const stateful: StatefulEntry = { agentRequest, reconnector, state };
    this.stateful = stateful;
    return reconnector.get().catch((error: unknown) => {
      if (error instanceof RefusalError && error.reason === 'profile-missing') {
        stateful.refusedBy = error;
      }
      throw error;
    });
  }

  private drop(cause: string): void {
    const failure = new UpstreamError(this.options.name, cause);
    this.stateful?.reconnector.drop(failure);
    this.stateless.drop(failure);
  }
}
