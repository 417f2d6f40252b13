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
  readonly transports: ServerTransports;
  /** The agent's request that caused this connection. */
  readonly agentRequest: McpRequest;
  /** The variant to try first, if an earlier handshake had to fall back to it. */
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
  /** The handshake request as it was sent, and the server's response. */
  readonly request: McpRequest;
  readonly response: McpResponse;
  readonly revision: string;
}

/** The outcome of a handshake that passed the profile checks. */
export interface CompletedHandshake extends HandshakeExchange {
  readonly server: string;
  readonly agentRequest: McpRequest;
  readonly profiles: readonly AgreedProfile[];
  /** Whether the first protocol variant failed, and another was used. */
  readonly isFallback: boolean;
  /** Sends a later `server/discover`, and checks its result against the same profiles. */
  readonly rediscover: (request: McpRequest, context: RequestContext) => Promise<McpResponse>;
}

/**
 * Connects and checks the server's profiles. A server that fails the check is sent nothing more.
 * The caller must record the handshake, and then `accept` the connection.
 */
export function performHandshake(options: HandshakeOptions): Promise<CompletedHandshake> {
  return new HandshakeAttempt(options).run();
}

class HandshakeAttempt implements HandshakeTarget<HandshakeExchange> {
  private connection: ServerConnection | undefined;
  private readonly enforcer: ProfileEnforcer;

  constructor(private readonly options: HandshakeOptions) {
    this.enforcer = new ProfileEnforcer(options.server, options.transports.client);
  }

  get hasSse(): boolean {
    return this.options.transports.openSseTransport !== undefined;
  }

  get hasDied(): boolean {
    return this.connection?.isClosed ?? false;
  }

  async run(): Promise<CompletedHandshake> {
    const { server, agentRequest, signal } = this.options;
    const stopListening = onAbort(signal, () =>
      this.connection?.close(RefusalError.from(signal.reason)),
    );
    try {
      await this.enforcer.checkBeforeHandshake(signal);
      const first = this.firstVariant();
      const exchange = await detectProtocol(first, this);
      return {
        ...exchange,
        server: server.name,
        agentRequest,
        profiles: await this.enforcer.checkHandshake(exchange.response, exchange.revision),
        isFallback: exchange.variant !== first,
        rediscover: (request, context) => this.rediscover(exchange.connection, request, context),
      };
    } catch (error) {
      throw this.giveUp(signal.aborted ? signal.reason : error);
    } finally {
      stopListening();
    }
  }

  /** Retries once if the server rejects the stateless revision but lists it as supported. */
  handshake(variant: ProtocolVariant): Promise<HandshakeExchange> {
    return this.handshakeOnce(variant).catch((error: unknown) => {
      const supported =
        error instanceof HandshakeRejectedError
          ? stringsAt(error.response.error, 'data', 'supported')
          : [];
      if (variant === 'stateless' && supported.includes(STATELESS_REVISION)) {
        return this.handshakeOnce(variant);
      }
      throw error;
    });
  }

  private async handshakeOnce(variant: ProtocolVariant): Promise<HandshakeExchange> {
    const { server, agentRequest, agent, signal } = this.options;
    signal.throwIfAborted();
    const connection = this.connectionFor(variant);
    const plain =
      variant === 'stateless' ? toDiscoverRequest(agentRequest) : toInitializeRequest(agentRequest);
    const request = withRequestedProfiles(plain, server.profiles);
    const handshakeResult = await connection.request(request, {
      signal: new AbortController().signal,
      agent,
    });
    return {
      connection,
      variant,
      request,
      response: handshakeResult,
      revision: revisionOf(server, variant, handshakeResult),
    };
  }

  /** Prefers the agent's variant, which needs no bridge. SEP-1004 profiles need `initialize`. */
  private firstVariant(): ProtocolVariant {
    const { server, agentRequest, knownVariant } = this.options;
    const hasProfiles = profilesToProve(server.profiles).length > 0;
    return (
      knownVariant ?? (isStatelessMessage(agentRequest) && !hasProfiles ? 'stateless' : 'session')
    );
  }

  /** A process is slow to start, so a live stdio connection is reused for the next variant. */
  private connectionFor(variant: ProtocolVariant): ServerConnection {
    const { server, transports, agent, limits, onInvalid } = this.options;
    if (!transports.client && this.connection?.isUsable) {
      return this.connection;
    }
    this.connection?.close(new UpstreamError(server.name, 'speaks another dialect'));
    this.connection = new ServerConnection({
      server: server.name,
      agent,
      limits,
      isHeld: profilesToProve(server.profiles).length > 0,
      openTransport: (variant === 'sse' && transports.openSseTransport) || transports.openTransport,
      onInvalid,
    });
    return this.connection;
  }

  private async rediscover(
    connection: ServerConnection,
    request: McpRequest,
    context: RequestContext,
  ): Promise<McpResponse> {
    const { profiles } = this.options.server;
    const handshakeResult = await connection.request(
      withRequestedProfiles(request, profiles),
      context,
    );
    try {
      await this.enforcer.checkHandshake(handshakeResult, STATELESS_REVISION);
      return handshakeResult;
    } catch (error) {
      throw this.giveUp(error);
    }
  }

  private giveUp(error: unknown): RefusalError {
    const refusal = this.enforcer.toRefusal(error);
    this.connection?.close(refusal);
    return refusal;
  }
}

function revisionOf(
  server: ServerConfig,
  variant: ProtocolVariant,
  handshakeResult: McpResponse,
): string {
  if (handshakeResult.error) {
    throw new HandshakeRejectedError(server.name, handshakeResult);
  }
  const revision =
    variant === 'stateless'
      ? stringsAt(handshakeResult.result, 'supportedVersions').find(
          (each) => each === STATELESS_REVISION,
        )
      : stringAt(handshakeResult.result, 'protocolVersion');
  if (!isProtocolRevision(revision)) {
    throw new UpstreamError(server.name, 'answered the handshake without a protocol version');
  }
  return revision;
}
