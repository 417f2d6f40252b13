import type { LiveConfig } from '../../config/live.js';
import type { ServerConfig } from '../../config/schema.js';
import type { AgreedProfile } from '../../profiles/agreement.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import type { Notification, Request, Response } from '../wire/message.js';
import type { Invalid } from '../wire/parse.js';
import { quote, Refusal } from '../wire/refusal.js';
import { SessionState } from '../wire/session-state.js';
import type { Dialer } from './dialer.js';
import { ServerFailure, SessionExpired } from './failure.js';
import { shakeHands } from './handshake.js';
import { LinkKeeper } from './link-keeper.js';
import type { Handshake, Link } from './link.js';
import { SessionLink } from './session-link.js';

export interface UpstreamOptions {
  readonly name: string;
  readonly config: LiveConfig;
  readonly dialer: Dialer;
  readonly project: string | undefined;
  readonly agent: Peer;
  /** Must resolve before the server is used: no record, no connection. */
  readonly onHandshake: (opener: Request, handshake: Handshake) => Promise<void>;
  readonly onFailure: (refusal: Refusal) => void;
  readonly onInvalid: (invalid: Invalid) => void;
}

export function findServer(config: LiveConfig, name: string): ServerConfig {
  const server = config.current.servers.get(name);
  if (!server) {
    const fix = 'See "mcp-firewall servers list".';
    throw new Refusal('unknown-server', `There is no server named ${quote(name)}. ${fix}`);
  }
  return server;
}

/** One server as one agent connection uses it. Nothing is sent but over a verified link. */
export class Upstream implements Endpoint {
  private session: { opener: Request; keeper: LinkKeeper; state: SessionState } | undefined;
  /** Set while the agent's own handshake stands refused. */
  private barredBy: Refusal | undefined;
  private closedBy: Refusal | undefined;
  private fingerprint: string;

  constructor(private readonly options: UpstreamOptions) {
    this.fingerprint = this.currentFingerprint();
  }

  get profiles(): readonly AgreedProfile[] {
    return this.session?.keeper.current?.handshake.profiles ?? [];
  }

  /** Resolves once the server has shaken hands and shown its profiles. */
  async open(request: Request | Notification): Promise<Link> {
    if (this.closedBy) {
      throw this.closedBy;
    }
    if (
      request.kind === 'request' &&
      request.method === 'initialize' &&
      request !== this.session?.opener
    ) {
      return this.startSession(request);
    }
    if (!this.session) {
      throw new Refusal('no-session', 'No session is open. Send "initialize" first.');
    }
    if (this.barredBy) {
      throw this.barredBy;
    }
    return this.session.keeper.get();
  }

  async request(request: Request, call: Call): Promise<Response> {
    const send = async (): Promise<Response> => (await this.open(request)).request(request, call);
    const response = await send().catch((error: unknown) => {
      // This is the one failure after which a request is known not to have run.
      if (error instanceof SessionExpired) {
        return send();
      }
      throw error;
    });
    if (!response.error) {
      this.session?.state.observe(request);
    }
    return response;
  }

  notify(notification: Notification): void {
    this.session?.keeper.peek()?.then(
      (link) => link.notify(notification),
      () => undefined,
    );
  }

  /** Lets go of a link that was made under other settings, so that the next one is checked anew. */
  reconfigure(): void {
    const fingerprint = this.currentFingerprint();
    if (fingerprint !== this.fingerprint) {
      this.fingerprint = fingerprint;
      this.barredBy = undefined;
      const cause = 'was disconnected because its configuration changed';
      this.session?.keeper.drop(new ServerFailure(this.options.name, cause));
    }
  }

  close(cause: Refusal): void {
    this.closedBy = cause;
    this.session?.keeper.drop(cause);
  }

  private async startSession(opener: Request): Promise<Link> {
    const cause = new ServerFailure(this.options.name, 'was disconnected by a new handshake');
    this.session?.keeper.drop(cause);
    const state = new SessionState();
    const keeper = new LinkKeeper((attempt) => this.connect(opener, state, attempt));
    this.session = { opener, keeper, state };
    this.barredBy = undefined;
    return keeper.get().catch((error: unknown) => {
      if (error instanceof Refusal && error.reason === 'profile-missing') {
        this.barredBy = error;
      }
      throw error;
    });
  }

  private async connect(
    opener: Request,
    state: SessionState,
    attempt: AbortController,
  ): Promise<Link> {
    const { name, config, dialer, project, agent, onHandshake, onInvalid } = this.options;
    const { signal } = attempt;
    const server = findServer(config, name);
    const seconds = config.current.limits.connect_seconds;
    const deadline = setTimeout(() => {
      attempt.abort(new ServerFailure(name, `did not finish its handshake in ${seconds} seconds`));
    }, seconds * 1000);
    let handshake: Handshake | undefined;
    try {
      const route = dialer.route(server, project, signal);
      handshake = await shakeHands({ server, route, opener, agent, onInvalid, signal });
      await onHandshake(opener, handshake);
      signal.throwIfAborted();
      handshake.connection.agree(handshake.revision);
      const link = new SessionLink(handshake);
      await Promise.allSettled(
        state.replay().map((request) => link.request(request, { signal, agent })),
      );
      return link;
    } catch (error) {
      const refusal = Refusal.from(error);
      handshake?.connection.close(refusal);
      if (!this.closedBy) {
        this.options.onFailure(refusal);
      }
      throw refusal;
    } finally {
      clearTimeout(deadline);
    }
  }

  private currentFingerprint(): string {
    const { config, name } = this.options;
    return JSON.stringify({ ...config.current.servers.get(name), policy: undefined });
  }
}
