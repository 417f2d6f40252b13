import type { LimitsConfig, ServerConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt, removeJsonAt, toJsonObject } from '../../platform/json/json-text.js';
import { stringAt, stringsAt } from '../../platform/json/values.js';
import { onAbort } from '../../platform/network/signal.js';
import type { AgentPeer, RequestContext, SendRequest } from '../endpoint.js';
import {
  unattestedRequiredProfiles,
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
  isStatelessMessage,
  LATEST_SESSION_REVISION,
  META_KEYS,
  METHODS,
  STATELESS_REVISION,
  statelessParamsFor,
  TASKS_EXTENSION,
} from '../wire/protocol.js';
import { ServerConnection } from './connection.js';
import { HandshakeRejectedError, UpstreamCredentialError, UpstreamError } from './errors.js';
import { UpstreamStatusError } from './http/client.js';
import type { ServerTransports } from './transport-factory.js';

/** `session` starts with `initialize`. So does `sse`, over the HTTP+SSE of 2024-11-05. */
export type ProtocolVariant = 'stateless' | 'session' | 'sse';

/** An older server may never answer a method that it does not know. */
const PROBE_MS = 2000;
/** Method not found, header mismatch, unsupported version. */
const STATELESS_CODES: unknown[] = [-32601, -32020, -32022];
const STATELESS_TEXT = /_meta|protocol.?version|clientCapabilities|server\/discover|2026-07-28/i;
const UNKNOWN_CLIENT = '{"name":"unknown","version":"0"}';
const REQUESTED_PROFILES = ['params', 'requestedProfiles'];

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
  readonly rediscover: SendRequest;
}

/**
 * Connects and checks the server's profiles. A server that fails the check is sent nothing more.
 * The caller must record the handshake, and then `accept` the connection.
 */
export class HandshakeAttempt {
  private connection: ServerConnection | undefined;
  private readonly enforcer: ProfileEnforcer;

  constructor(private readonly options: HandshakeOptions) {
    this.enforcer = new ProfileEnforcer(options.server, options.transports.client);
  }

  /** Whether the server's process exited during the last try. */
  private get hasDied(): boolean {
    return this.connection?.isClosed ?? false;
  }

  private get mustProveProfiles(): boolean {
    return unattestedRequiredProfiles(this.options.server.profiles).length > 0;
  }

  async run(): Promise<CompletedHandshake> {
    const { server, agentRequest, knownVariant, signal } = this.options;
    const close = (): void => this.connection?.close(RefusalError.from(signal.reason));
    const stopListening = onAbort(signal, close);
    try {
      await this.enforcer.checkBeforeHandshake(signal);
      // Prefer the agent's variant, which needs no bridge. SEP-1004 profiles need `initialize`.
      const prefersStateless = isStatelessMessage(agentRequest) && !this.mustProveProfiles;
      const first = knownVariant ?? (prefersStateless ? 'stateless' : 'session');
      const exchange = await this.detectVariant(first);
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

  /** Tries the variants in turn (MCP 2026-07-28, Versioning: Backward Compatibility). */
  private async detectVariant(first: ProtocolVariant): Promise<HandshakeExchange> {
    const hasSse = this.options.transports.openSseTransport !== undefined;
    let late: HandshakeExchange | undefined;
    if (first !== 'session') {
      const probe = this.handshake(first).catch(rethrowIfFinal);
      const answered = await (first === 'sse' ? probe : waitAtMost(PROBE_MS, probe));
      if (answered) {
        return answered;
      }
      probe.then((exchange) => (late = exchange)).catch(() => undefined);
    }
    try {
      return await this.handshake('session').catch((error: unknown) => {
        // Some servers answer the probe with an error, and then exit because of it.
        if (first === 'stateless' && this.hasDied) {
          return this.handshake('session');
        }
        throw error;
      });
    } catch (error) {
      // A process that was slow to start may have answered the probe by now.
      if (late && !this.hasDied && !hasSse) {
        return late;
      }
      for (const variant of alternativesAfter(error, hasSse)) {
        const answered = await this.handshake(variant).catch(rethrowIfFinal);
        if (answered) {
          return answered;
        }
      }
      throw error;
    }
  }

  private async handshake(variant: ProtocolVariant, isRetry = false): Promise<HandshakeExchange> {
    const { server, agentRequest, agent, signal } = this.options;
    signal.throwIfAborted();
    const connection = this.connectionFor(variant);
    const convert = variant === 'stateless' ? toDiscoverRequest : toInitializeRequest;
    const request = withRequestedProfiles(convert(agentRequest), server.profiles);
    const context = { signal: new AbortController().signal, agent };
    const response = await connection.request(request, context);
    if (response.error) {
      // Retry once if the server rejects the stateless revision but lists it as supported.
      const supported = stringsAt(response.error, 'data', 'supported');
      if (variant === 'stateless' && !isRetry && supported.includes(STATELESS_REVISION)) {
        return this.handshake(variant, true);
      }
      throw new HandshakeRejectedError(server.name, response);
    }
    const revision =
      variant === 'stateless'
        ? stringsAt(response.result, 'supportedVersions').find(
            (each) => each === STATELESS_REVISION,
          )
        : stringAt(response.result, 'protocolVersion');
    if (revision === undefined || !/^\d{4}-\d\d-\d\d$/.test(revision)) {
      throw new UpstreamError(server.name, 'answered the handshake without a protocol version');
    }
    return { connection, variant, request, response, revision };
  }

  /** A process is slow to start, so a live stdio connection is reused for the next variant. */
  private connectionFor(variant: ProtocolVariant): ServerConnection {
    const { server, transports, agent, limits, onInvalid } = this.options;
    if (!transports.client && this.connection?.isUsable) {
      return this.connection;
    }
    this.connection?.close(
      new UpstreamError(server.name, 'needs another protocol version or transport'),
    );
    this.connection = new ServerConnection({
      server: server.name,
      agent,
      limits,
      isHeld: this.mustProveProfiles,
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
    const response = await connection.request(withRequestedProfiles(request, profiles), context);
    try {
      await this.enforcer.checkHandshake(response, STATELESS_REVISION);
      return response;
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

/** The variants to try after `initialize` failed. None if the server understood and refused it. */
function alternativesAfter(error: unknown, hasSse: boolean): ProtocolVariant[] {
  if (error instanceof UpstreamStatusError && [400, 404, 405].includes(error.status)) {
    return hasSse ? ['stateless', 'sse'] : ['stateless'];
  }
  if (error instanceof HandshakeRejectedError) {
    const { error: reported } = error.response;
    const isStateless =
      STATELESS_CODES.includes(reported?.code) || STATELESS_TEXT.test(JSON.stringify(reported));
    return isStateless ? ['stateless'] : [];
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

/** The `server/discover` request to send on behalf of the client that made `from`. */
export function toDiscoverRequest(from: McpRequest): McpRequest {
  return from.method === METHODS.discover
    ? from
    : keepProfiles(from, createRequest(METHODS.discover, statelessParamsFor(from)));
}

function toInitializeRequest(agentRequest: McpRequest): McpRequest {
  if (!isStatelessMessage(agentRequest)) {
    return agentRequest;
  }
  const meta = clientMetaOf(agentRequest);
  const capabilities = meta[META_KEYS.capabilities] ?? '{}';
  const params = toJsonObject([
    ['protocolVersion', JSON.stringify(LATEST_SESSION_REVISION)],
    ['capabilities', removeJsonAt(capabilities, ['extensions', TASKS_EXTENSION])],
    ['clientInfo', meta[META_KEYS.clientInfo] ?? UNKNOWN_CLIENT],
  ]);
  return keepProfiles(agentRequest, createRequest('initialize', params));
}

function withRequestedProfiles(request: McpRequest, settings: ProfileSettings): McpRequest {
  if (settings.required.length + settings.preferred.length === 0) {
    return request;
  }
  const requested = profilesToRequest(settings, stringsAt(request.params, 'requestedProfiles'));
  return editMessage(request, REQUESTED_PROFILES, JSON.stringify(requested));
}

function keepProfiles(from: McpRequest, to: McpRequest): McpRequest {
  return editMessage(to, REQUESTED_PROFILES, readJsonAt(from.text, REQUESTED_PROFILES));
}
