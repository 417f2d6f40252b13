import { RefusalError } from '../../enforcement/refusal.js';
import type { RequestContext } from '../endpoint.js';
import type { AgreedProfile } from '../profiles/negotiation.js';
import type { McpNotification, McpRequest, McpResponse } from '../wire/message.js';
import { SessionReplay } from '../wire/session-replay.js';
import { isHandshakeMethod, isStatelessMessage } from '../wire/stateless.js';
import { UpstreamConnector, type UpstreamOptions } from './connector.js';
import { UpstreamError, SessionExpiredError } from './errors.js';
import { Reconnector } from './reconnector.js';
import { UpstreamSessionPool } from './sessions/session-pool.js';
import type { UpstreamSession } from './sessions/upstream-session.js';

interface Session {
  readonly opener: McpRequest;
  readonly keeper: Reconnector;
  readonly state: SessionReplay;
  /** Set while the agent's own handshake stands refused. */
  barredBy?: RefusalError;
}

/** One server as one agent connection uses it. Nothing is sent but over a verified link. */
export class UpstreamServer {
  private readonly connector: UpstreamConnector;
  private session: Session | undefined;
  private readonly stateless: UpstreamSessionPool;
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: UpstreamOptions) {
    this.connector = new UpstreamConnector(options);
    this.stateless = new UpstreamSessionPool(options);
  }

  get profiles(): readonly AgreedProfile[] {
    const link =
      this.session?.keeper.current ?? this.keepers.find(({ current }) => current)?.current;
    return link?.handshake.profiles ?? [];
  }

  private get keepers(): Reconnector[] {
    return [...(this.session ? [this.session.keeper] : []), ...this.stateless.keepers];
  }

  /** Resolves once the server has shaken hands and shown its profiles. */
  async open(message: McpRequest | McpNotification): Promise<UpstreamSession> {
    if (this.closedBy) {
      throw this.closedBy;
    }
    if (message.kind === 'request' && isStatelessMessage(message)) {
      return this.stateless.open(message);
    }
    if (
      message.kind === 'request' &&
      message.method === 'initialize' &&
      message !== this.session?.opener
    ) {
      return this.startSession(message);
    }
    if (this.session?.barredBy) {
      throw this.session.barredBy;
    }
    const keeper = message.kind === 'request' ? this.session?.keeper : this.keepers[0];
    if (!keeper) {
      throw new RefusalError('no-session', 'No session is open. Send "initialize" first.');
    }
    return keeper.current ?? keeper.get();
  }

  request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const send = (): Promise<McpResponse> =>
      isStatelessMessage(request)
        ? this.stateless.request(request, call)
        : this.inSession(request, call);
    return send().catch((error: unknown) => {
      // This is the one failure after which a request is known not to have run.
      if (error instanceof SessionExpiredError) {
        return send();
      }
      throw error;
    });
  }

  /** Resolves once the server has taken it, or never will. */
  async notify(notification: McpNotification): Promise<void> {
    await this.keepers[0]?.peek()?.then(
      (link) => link.notify(notification),
      () => undefined,
    );
  }

  forgetTools(): void {
    this.keepers.forEach(({ current }) => current?.tools.forget());
  }

  /** Lets go of links that were made under other settings, so that the next is checked anew. */
  reconfigure(): void {
    if (this.connector.reconfigure()) {
      this.drop('was disconnected because its configuration changed');
      delete this.session?.barredBy;
    }
  }

  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.session?.keeper.drop(cause);
    this.stateless.close(cause);
  }

  private async inSession(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const response = await (await this.open(request)).request(request, call);
    if (!response.error && !isHandshakeMethod(request.method)) {
      this.session?.state.observe(request);
      this.connector.noteSuccess();
    }
    return response;
  }

  private async startSession(opener: McpRequest): Promise<UpstreamSession> {
    this.drop('was disconnected by a new handshake');
    const state = new SessionReplay();
    const keeper = new Reconnector((attempt) =>
      this.connector.connect(opener, state.replay(), attempt),
    );
    const session: Session = { opener, keeper, state };
    this.session = session;
    return keeper.get().catch((error: unknown) => {
      if (error instanceof RefusalError && error.reason === 'profile-missing') {
        session.barredBy = error;
      }
      throw error;
    });
  }

  private drop(cause: string): void {
    const failure = new UpstreamError(this.options.name, cause);
    this.session?.keeper.drop(failure);
    this.stateless.drop(failure);
  }
}
