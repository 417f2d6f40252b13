import type { LimitsConfig, ServerConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { stringAt, stringsAt } from '../../platform/json/values.js';
import { onAbort } from '../../platform/network/signal.js';
import type { RequestContext, AgentPeer } from '../endpoint.js';
import { profilesToProve, type AgreedProfile } from '../profiles/negotiation.js';
import { ProfileEnforcer } from '../profiles/profile-enforcer.js';
import type { McpRequest, McpResponse } from '../wire/message.js';
import type { InvalidMessage } from '../wire/parse.js';
import { isProtocolRevision } from '../wire/revisions.js';
import { isStatelessMessage, STATELESS_REVISION } from '../wire/stateless.js';
import { ServerConnection } from './connection.js';
import { HandshakeRejectedError, UpstreamError } from './errors.js';
import {
  toDiscoverRequest,
  toInitializeRequest,
  withRequestedProfiles,
} from './handshake-requests.js';
import {
  detectProtocol,
  type ProtocolVariant,
  type HandshakeTarget,
} from './protocol-detection.js';
import type { ServerTransports } from './transport-factory.js';

export interface HandshakeOptions {
  readonly server: ServerConfig;
  readonly route: ServerTransports;
  /** The agent's request that led to this connection. */
  readonly agentRequest: McpRequest;
  /** What this server turned out to speak before, if it did not speak as it was first addressed. */
  readonly knownVariant: ProtocolVariant | undefined;
  readonly agent: AgentPeer;
  readonly limits: () => LimitsConfig;
  readonly onInvalid: (invalid: InvalidMessage) => void;
  /** Aborted, with a refusal as its reason, when the attempt is given up. */
  readonly signal: AbortSignal;
}

interface HandshakeExchange {
  readonly connection: ServerConnection;
  readonly variant: ProtocolVariant;
  /** What the server was sent, and what it answered. */
  readonly request: McpRequest;
  readonly response: McpResponse;
  readonly revision: string;
}

/** What a handshake that was accepted has established. */
export interface CompletedHandshake extends HandshakeExchange {
  readonly server: string;
  readonly agentRequest: McpRequest;
  readonly profiles: readonly AgreedProfile[];
  /** Whether the server had to be addressed in another way than at first. */
  readonly isFallback: boolean;
  /** Sends a later `server/discover`, and holds its answer to the same profiles. */
  readonly rediscover: (request: McpRequest, call: RequestContext) => Promise<McpResponse>;
}

/**
 * Connects and checks the server's profiles. A server that fails the check is sent nothing
 * further. The connection stays held until the caller has recorded the handshake and agrees.
 */
export function performHandshake(options: HandshakeOptions): Promise<CompletedHandshake> {
  return new HandshakeAttempt(options).run();
}

class HandshakeAttempt implements HandshakeTarget<HandshakeExchange> {
  private connection: ServerConnection | undefined;
  private readonly inspector: ProfileEnforcer;

  constructor(private readonly options: HandshakeOptions) {
    this.inspector = new ProfileEnforcer(options.server, options.route.client);
  }

  get hasSse(): boolean {
    return this.options.route.openSseTransport !== undefined;
  }

  get hasDied(): boolean {
    return this.connection?.isClosed ?? false;
  }

  async run(): Promise<CompletedHandshake> {
    const { server, agentRequest: opener, signal } = this.options;
    const stopListening = onAbort(signal, () =>
      this.connection?.close(RefusalError.from(signal.reason)),
    );
    try {
      await this.inspector.checkBeforeHandshake(signal);
      const first = this.firstDialect();
      const greeted = await detectProtocol(first, this);
      return {
        ...greeted,
        server: server.name,
        agentRequest: opener,
        profiles: await this.inspector.checkHandshake(greeted.response, greeted.revision),
        isFallback: greeted.variant !== first,
        rediscover: (request, call) => this.rediscover(greeted.connection, request, call),
      };
    } catch (error) {
      throw this.giveUp(signal.aborted ? signal.reason : error);
    } finally {
      stopListening();
    }
  }

  /** A server that refuses a revision and names it as one that it supports is taken at its word, once. */
  handshake(dialect: ProtocolVariant): Promise<HandshakeExchange> {
    return this.greetOnce(dialect).catch((error: unknown) => {
      const supported =
        error instanceof HandshakeRejectedError
          ? stringsAt(error.response.error, 'data', 'supported')
          : [];
      if (dialect === 'stateless' && supported.includes(STATELESS_REVISION)) {
        return this.greetOnce(dialect);
      }
      throw error;
    });
  }

  private async greetOnce(dialect: ProtocolVariant): Promise<HandshakeExchange> {
    const { server, agentRequest: opener, agent, signal } = this.options;
    signal.throwIfAborted();
    const connection = this.connectionFor(dialect);
    const plain = dialect === 'stateless' ? toDiscoverRequest(opener) : toInitializeRequest(opener);
    const request = withRequestedProfiles(plain, server.profiles);
    const greeting = await connection.request(request, {
      signal: new AbortController().signal,
      agent,
    });
    return {
      connection,
      variant: dialect,
      request,
      response: greeting,
      revision: revisionOf(server, dialect, greeting),
    };
  }

  /** The agent's own era needs no bridge; but profiles belong to `initialize` where it exists. */
  private firstDialect(): ProtocolVariant {
    const { server, agentRequest: opener, knownVariant: knownDialect } = this.options;
    const hasProfiles = profilesToProve(server.profiles).length > 0;
    return knownDialect ?? (isStatelessMessage(opener) && !hasProfiles ? 'stateless' : 'session');
  }

  /** A process is slow to start, so it is kept from one dialect to the next while it lives. */
  private connectionFor(dialect: ProtocolVariant): ServerConnection {
    const { server, route, agent, limits, onInvalid } = this.options;
    if (!route.client && this.connection?.isUsable) {
      return this.connection;
    }
    this.connection?.close(new UpstreamError(server.name, 'speaks another dialect'));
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
    request: McpRequest,
    call: RequestContext,
  ): Promise<McpResponse> {
    const { profiles } = this.options.server;
    const greeting = await connection.request(withRequestedProfiles(request, profiles), call);
    try {
      await this.inspector.checkHandshake(greeting, STATELESS_REVISION);
      return greeting;
    } catch (error) {
      throw this.giveUp(error);
    }
  }

  private giveUp(error: unknown): RefusalError {
    const refusal = this.inspector.toRefusal(error);
    this.connection?.close(refusal);
    return refusal;
  }
}

function revisionOf(server: ServerConfig, dialect: ProtocolVariant, greeting: McpResponse): string {
  if (greeting.error) {
    throw new HandshakeRejectedError(server.name, greeting);
  }
  const revision =
    dialect === 'stateless'
      ? stringsAt(greeting.result, 'supportedVersions').find((each) => each === STATELESS_REVISION)
      : stringAt(greeting.result, 'protocolVersion');
  if (!isProtocolRevision(revision)) {
    throw new UpstreamError(server.name, 'answered the handshake without a protocol version');
  }
  return revision;
}
