import type { LimitsConfig, ServerConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt, removeJsonAt, toJsonObject } from '../../platform/json/json-text.js';
import { stringAt, stringsAt } from '../../platform/json/values.js';
import { onAbort } from '../../platform/network/signal.js';
import type { AgentPeer, RequestContext } from '../endpoint.js';
import {
  profilesToProve,
  profilesToRequest,
  type AgreedProfile,
  type ProfileSettings,
} from '../profiles/negotiation.js';
import { ProfileEnforcer } from '../profiles/profile-enforcer.js';
import { waitAtMost } from '../rpc.js';
import { createRequest, editMessage, type McpRequest, type McpResponse } from '../wire/message.js';
import type { InvalidMessage } from '../wire/parse.js';
import {
  clientMetaOf,
  DISCOVER_METHOD,
  isProtocolRevision,
  isStatelessMessage,
  LATEST_SESSION_REVISION,
  META_KEYS,
  STATELESS_REVISION,
  statelessParamsFor,
  TASKS_EXTENSION,
} from '../wire/protocol.js';
import { ServerConnection } from './connection.js';
import { HandshakeRejectedError, UpstreamCredentialError, UpstreamError } from './errors.js';
import { UpstreamStatusError } from './http/client.js';
import type { ServerTransports } from './transport-factory.js';

const UNKNOWN_CLIENT = '{"name":"unknown","version":"0"}';

interface HandshakeOptions {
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

/** Detects a server's protocol variant (MCP 2026-07-28, Versioning: Backward Compatibility). */
/** `session` starts with `initialize`. So does `sse`, over the HTTP+SSE of 2024-11-05. */
export type ProtocolVariant = 'stateless' | 'session' | 'sse';

/** An older server may never answer a method that it does not know. */
const PROBE_MS = 2000;
/** Method not found, header mismatch, unsupported version. */
const STATELESS_ERROR_CODES: unknown[] = [-32601, -32020, -32022];
const STATELESS_ERROR_TEXT =
  /_meta|protocol.?version|clientCapabilities|server\/discover|2026-07-28/i;

interface HandshakeTarget<Result> {
  readonly hasSse: boolean;
  /** Whether the server's process exited during the last attempt. */
  readonly hasDied: boolean;
  handshake(variant: ProtocolVariant): Promise<Result>;
}

async function detectProtocol<Result>(
  first: ProtocolVariant,
  target: HandshakeTarget<Result>,
): Promise<Result> {
  let late: Result | undefined;
  if (first !== 'session') {
    const probe = target.handshake(first).catch(rethrowIfFinal);
    const answered = await (first === 'sse' ? probe : waitAtMost(PROBE_MS, probe));
    if (answered) {
      return answered;
    }
    probe.then(
      (result) => (late = result),
      () => undefined,
    );
  }
  try {
    return await target.handshake('session').catch((error: unknown) => {
      // Some servers answer the probe with an error, and then exit because of it.
      if (first === 'stateless' && target.hasDied) {
        return target.handshake('session');
      }
      throw error;
    });
  } catch (error) {
    // A process that was slow to start may have answered the probe by now.
    if (late && !target.hasDied && !target.hasSse) {
      return late;
    }
    for (const variant of alternativesAfter(error, target.hasSse)) {
      const answered = await target.handshake(variant).catch(rethrowIfFinal);
      if (answered) {
        return answered;
      }
    }
    throw error;
  }
}

/** The variants to try after `initialize` failed. None if the server understood and refused it. */
function alternativesAfter(error: unknown, hasSse: boolean): ProtocolVariant[] {
  if (error instanceof UpstreamStatusError && [400, 404, 405].includes(error.status)) {
    return hasSse ? ['stateless', 'sse'] : ['stateless'];
  }
  if (error instanceof HandshakeRejectedError) {
    const { error: reported } = error.response;
    const isStatelessServer =
      STATELESS_ERROR_CODES.includes(reported?.code) ||
      STATELESS_ERROR_TEXT.test(JSON.stringify(reported));
    return isStatelessServer ? ['stateless'] : [];
  }
  return [];
}

/** Rethrows errors that no other variant can fix: credentials, profiles and internal errors. */
function rethrowIfFinal(error: unknown): undefined {
  if (
    !(error instanceof RefusalError) ||
    error instanceof UpstreamCredentialError ||
    error.reason === 'profile-missing' ||
    (error instanceof UpstreamStatusError && error.status === 401)
  ) {
    throw error;
  }
  return undefined;
}

/** Builds the handshake request for either protocol variant from the agent's own request. */
export function toDiscoverRequest(agentRequest: McpRequest): McpRequest {
  if (agentRequest.method === DISCOVER_METHOD) {
    return agentRequest;
  }
  return keepProfiles(
    agentRequest,
    createRequest(DISCOVER_METHOD, statelessParamsFor(agentRequest)),
  );
}

function toInitializeRequest(agentRequest: McpRequest): McpRequest {
  if (!isStatelessMessage(agentRequest)) {
    return agentRequest;
  }
  const identity = new Map(clientMetaOf(agentRequest));
  const capabilities = identity.get(META_KEYS.capabilities) ?? '{}';
  const params = toJsonObject([
    ['protocolVersion', JSON.stringify(LATEST_SESSION_REVISION)],
    ['capabilities', removeJsonAt(capabilities, ['extensions', TASKS_EXTENSION])],
    ['clientInfo', identity.get(META_KEYS.clientInfo) ?? UNKNOWN_CLIENT],
  ]);
  return keepProfiles(agentRequest, createRequest('initialize', params));
}

function withRequestedProfiles(request: McpRequest, settings: ProfileSettings): McpRequest {
  if (settings.required.length + settings.preferred.length === 0) {
    return request;
  }
  const requested = profilesToRequest(settings, stringsAt(request.params, 'requestedProfiles'));
  return editMessage(request, ['params', 'requestedProfiles'], JSON.stringify(requested));
}

function keepProfiles(from: McpRequest, to: McpRequest): McpRequest {
  const path = ['params', 'requestedProfiles'];
  return editMessage(to, path, readJsonAt(from.text, path));
}
