import type { Limits, ServerConfig } from '../../config/schema.js';
import { Refusal } from '../../enforcement/refusal.js';
import { onAbort } from '../../network/signal.js';
import { stringAt, stringsAt } from '../../platform/json/values.js';
import { profilesToProve, type AgreedProfile } from '../../profiles/agreement.js';
import type { Call, Peer } from '../endpoint.js';
import type { Request, Response } from '../wire/message.js';
import type { Invalid } from '../wire/parse.js';
import { isRevision } from '../wire/revisions.js';
import { isStateless, STATELESS_REVISION } from '../wire/stateless.js';
import { ServerConnection } from './connection.js';
import { greetInAnyDialect, type Dialect, type Speaker } from './dialects.js';
import type { Route } from './dialer.js';
import { HandshakeRejected, ServerFailure } from './failure.js';
import { Inspector } from './inspector.js';
import { asDiscover, asInitialize, withProfiles } from './openers.js';

export interface HandshakeOptions {
  readonly server: ServerConfig;
  readonly route: Route;
  /** The agent's request that led to this connection. */
  readonly opener: Request;
  /** What this server turned out to speak before, if it did not speak as it was first addressed. */
  readonly knownDialect: Dialect | undefined;
  readonly agent: Peer;
  readonly limits: () => Limits;
  readonly onInvalid: (invalid: Invalid) => void;
  /** Aborted, with a refusal as its reason, when the attempt is given up. */
  readonly signal: AbortSignal;
}

interface Greeting {
  readonly connection: ServerConnection;
  readonly dialect: Dialect;
  /** What the server was sent, and what it answered. */
  readonly request: Request;
  readonly greeting: Response;
  readonly revision: string;
}

/** What a handshake that was accepted has established. */
export interface Handshake extends Greeting {
  readonly server: string;
  readonly opener: Request;
  readonly profiles: readonly AgreedProfile[];
  /** Whether the server had to be addressed in another way than at first. */
  readonly isDetour: boolean;
  /** Sends a later `server/discover`, and holds its answer to the same profiles. */
  readonly rediscover: (request: Request, call: Call) => Promise<Response>;
}

/**
 * Connects and checks the server's profiles. A server that fails the check is sent nothing
 * further. The connection stays held until the caller has recorded the handshake and agrees.
 */
export function shakeHands(options: HandshakeOptions): Promise<Handshake> {
  return new Attempt(options).run();
}

class Attempt implements Speaker<Greeting> {
  private connection: ServerConnection | undefined;
  private readonly inspector: Inspector;

  constructor(private readonly options: HandshakeOptions) {
    this.inspector = new Inspector(options.server, options.route.client);
  }

  get hasSse(): boolean {
    return this.options.route.openSseTransport !== undefined;
  }

  get hasDied(): boolean {
    return this.connection?.isClosed ?? false;
  }

  async run(): Promise<Handshake> {
    const { server, opener, signal } = this.options;
    const stopListening = onAbort(signal, () =>
      this.connection?.close(Refusal.from(signal.reason)),
    );
    try {
      await this.inspector.before(signal);
      const first = this.firstDialect();
      const greeted = await greetInAnyDialect(first, this);
      return {
        ...greeted,
        server: server.name,
        opener,
        profiles: await this.inspector.after(greeted.greeting, greeted.revision),
        isDetour: greeted.dialect !== first,
        rediscover: (request, call) => this.rediscover(greeted.connection, request, call),
      };
    } catch (error) {
      throw this.giveUp(signal.aborted ? signal.reason : error);
    } finally {
      stopListening();
    }
  }

  /** A server that refuses a revision and names it as one that it supports is taken at its word, once. */
  greet(dialect: Dialect): Promise<Greeting> {
    return this.greetOnce(dialect).catch((error: unknown) => {
      const supported =
        error instanceof HandshakeRejected
          ? stringsAt(error.response.error, 'data', 'supported')
          : [];
      if (dialect === 'stateless' && supported.includes(STATELESS_REVISION)) {
        return this.greetOnce(dialect);
      }
      throw error;
    });
  }

  private async greetOnce(dialect: Dialect): Promise<Greeting> {
    const { server, opener, agent, signal } = this.options;
    signal.throwIfAborted();
    const connection = this.connectionFor(dialect);
    const plain = dialect === 'stateless' ? asDiscover(opener) : asInitialize(opener);
    const request = withProfiles(plain, server.profiles);
    const greeting = await connection.request(request, {
      signal: new AbortController().signal,
      agent,
    });
    return {
      connection,
      dialect,
      request,
      greeting,
      revision: revisionOf(server, dialect, greeting),
    };
  }

  /** The agent's own era needs no bridge; but profiles belong to `initialize` where it exists. */
  private firstDialect(): Dialect {
    const { server, opener, knownDialect } = this.options;
    const hasProfiles = profilesToProve(server.profiles).length > 0;
    return knownDialect ?? (isStateless(opener) && !hasProfiles ? 'stateless' : 'session');
  }

  /** A process is slow to start, so it is kept from one dialect to the next while it lives. */
  private connectionFor(dialect: Dialect): ServerConnection {
    const { server, route, agent, limits, onInvalid } = this.options;
    if (!route.client && this.connection?.isUsable) {
      return this.connection;
    }
    this.connection?.close(new ServerFailure(server.name, 'speaks another dialect'));
    this.connection = new ServerConnection({
      server: server.name,
      agent,
      limits,
      isHeld: profilesToProve(server.profiles).length > 0,
      openTransport: (dialect === 'sse' && route.openSseTransport) || route.openTransport,
      onInvalid,
    });
    return this.connection;
  }

  private async rediscover(
    connection: ServerConnection,
    request: Request,
    call: Call,
  ): Promise<Response> {
    const { profiles } = this.options.server;
    const greeting = await connection.request(withProfiles(request, profiles), call);
    try {
      await this.inspector.after(greeting, STATELESS_REVISION);
      return greeting;
    } catch (error) {
      throw this.giveUp(error);
    }
  }

  private giveUp(error: unknown): Refusal {
    const refusal = this.inspector.explain(error);
    this.connection?.close(refusal);
    return refusal;
  }
}

function revisionOf(server: ServerConfig, dialect: Dialect, greeting: Response): string {
  if (greeting.error) {
    throw new HandshakeRejected(server.name, greeting);
  }
  const revision =
    dialect === 'stateless'
      ? stringsAt(greeting.result, 'supportedVersions').find((each) => each === STATELESS_REVISION)
      : stringAt(greeting.result, 'protocolVersion');
  if (!isRevision(revision)) {
    throw new ServerFailure(server.name, 'answered the handshake without a protocol version');
  }
  return revision;
}
