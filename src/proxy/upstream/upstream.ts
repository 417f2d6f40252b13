import { Refusal } from '../../enforcement/refusal.js';
import type { AgreedProfile } from '../../profiles/agreement.js';
import type { Call } from '../endpoint.js';
import type { Notification, Request, Response } from '../wire/message.js';
import { SessionState } from '../wire/session-state.js';
import { isHandshake, isStateless } from '../wire/stateless.js';
import { Connector, type ConnectorOptions } from './connector.js';
import { ServerFailure, SessionExpired } from './failure.js';
import { LinkKeeper } from './link-keeper.js';
import type { Link } from './links/link.js';
import { StatelessPool } from './links/stateless-pool.js';

interface Session {
  readonly opener: Request;
  readonly keeper: LinkKeeper;
  readonly state: SessionState;
  /** Set while the agent's own handshake stands refused. */
  barredBy?: Refusal;
}

/** One server as one agent connection uses it. Nothing is sent but over a verified link. */
export class Upstream {
  private readonly connector: Connector;
  private session: Session | undefined;
  private readonly stateless: StatelessPool;
  private closedBy: Refusal | undefined;

  constructor(private readonly options: ConnectorOptions) {
    this.connector = new Connector(options);
    this.stateless = new StatelessPool(options);
  }

  get profiles(): readonly AgreedProfile[] {
    const link =
      this.session?.keeper.current ?? this.keepers.find(({ current }) => current)?.current;
    return link?.handshake.profiles ?? [];
  }

  private get keepers(): LinkKeeper[] {
    return [...(this.session ? [this.session.keeper] : []), ...this.stateless.keepers];
  }

  /** Resolves once the server has shaken hands and shown its profiles. */
  async open(message: Request | Notification): Promise<Link> {
    if (this.closedBy) {
      throw this.closedBy;
    }
    if (message.kind === 'request' && isStateless(message)) {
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
      throw new Refusal('no-session', 'No session is open. Send "initialize" first.');
    }
    return keeper.current ?? keeper.get();
  }

  request(request: Request, call: Call): Promise<Response> {
    const send = (): Promise<Response> =>
      isStateless(request) ? this.stateless.request(request, call) : this.inSession(request, call);
    return send().catch((error: unknown) => {
      // This is the one failure after which a request is known not to have run.
      if (error instanceof SessionExpired) {
        return send();
      }
      throw error;
    });
  }

  /** Resolves once the server has taken it, or never will. */
  async notify(notification: Notification): Promise<void> {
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

  close(cause: Refusal): void {
    this.closedBy = cause;
    this.session?.keeper.drop(cause);
    this.stateless.close(cause);
  }

  private async inSession(request: Request, call: Call): Promise<Response> {
    const response = await (await this.open(request)).request(request, call);
    if (!response.error && !isHandshake(request.method)) {
      this.session?.state.observe(request);
      this.connector.noteSuccess();
    }
    return response;
  }

  private async startSession(opener: Request): Promise<Link> {
    this.drop('was disconnected by a new handshake');
    const state = new SessionState();
    const keeper = new LinkKeeper((attempt) =>
      this.connector.connect(opener, state.replay(), attempt),
    );
    const session: Session = { opener, keeper, state };
    this.session = session;
    return keeper.get().catch((error: unknown) => {
      if (error instanceof Refusal && error.reason === 'profile-missing') {
        session.barredBy = error;
      }
      throw error;
    });
  }

  private drop(cause: string): void {
    const failure = new ServerFailure(this.options.name, cause);
    this.session?.keeper.drop(failure);
    this.stateless.drop(failure);
  }
}
