import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { LimitsConfig } from '../../../config/schema.js';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import type { RegisteredAgent } from '../../../credentials/agent-tokens.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { LogThrottle } from '../../../platform/log-throttle.js';
import { findForeignOrigin } from '../../../platform/network/origin.js';
import type { CallerCredentials } from '../../connected-agent.js';
import type { MessageEnvelope } from '../../wire/envelope.js';
import { FrameBuffer, type MessageFrame } from '../../wire/lines.js';
import {
  checkStandardHeaders,
  PARAM_HEADER_PREFIX,
  type McpHeaders,
} from '../../wire/mcp-headers.js';
import { toRpcErrorResponse, type McpNotification, type McpRequest } from '../../wire/message.js';
import { envelopeOfMessage, parseFrame, type ParsedFrame } from '../../wire/parse.js';
import {
  checkStatelessMeta,
  isStatelessMessage,
  SESSION_REVISIONS,
  STATELESS_REVISION,
} from '../../wire/protocol.js';
import type { ConnectionRegistry } from '../connection-registry.js';
import type { AgentConnection, SendToAgent } from '../connection.js';
import { StatelessHttpConnection, type HttpConnectionTable } from './http-connection.js';
import { HttpResponder, httpStatusOfRefusal } from './responder.js';
import { HttpSession } from './session.js';

const ROUTE = /^\/mcp(?:\/([^/?]+))?\/?(?:\?|$)/;
const NO_ROUTE = JSON.stringify({ error: 'MCP is served at /mcp and /mcp/SERVER.' });
/** Any web page can send requests without a token, so their audit records are rate limited. */
const MAX_ANONYMOUS_RECORDS_PER_MINUTE = 60;

const TOO_MUCH = new RefusalError(
  'too-much-in-flight',
  'Too much is being sent with this token at once. Send it again later, or the user can raise limits.max_bytes_in_flight.',
);

interface HttpListenerOptions {
  readonly registry: ConnectionRegistry;
  readonly connections: HttpConnectionTable;
  readonly access: AgentAuthenticator;
  readonly limits: () => LimitsConfig;
}

/** One HTTP request and what is known of it so far, for the audit record if it is refused. */
interface Exchange {
  readonly request: IncomingMessage;
  readonly responder: HttpResponder;
  readonly server: string | undefined;
  agent?: RegisteredAgent;
  envelope?: MessageEnvelope;
}

/** Serves Streamable HTTP to agents, at `/mcp` (all servers) and `/mcp/SERVER`. */
export class McpHttpListener {
  private readonly anonymousRecords = new LogThrottle(MAX_ANONYMOUS_RECORDS_PER_MINUTE, 60_000);
  /** The bytes of each token's unfinished uploads. */
  private readonly uploading = new Map<string, number>();

  constructor(private readonly options: HttpListenerOptions) {}

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = ROUTE.exec(request.url ?? '');
    const responder = new HttpResponder(response);
    const exchange: Exchange = { request, responder, server: route?.[1] };
    try {
      const problem = findForeignOrigin(request.headers.host, request.headers.origin);
      if (problem) {
        throw new RefusalError('foreign-origin', problem);
      }
      if (route) {
        await this.serve(exchange);
      } else {
        responder.json(404, NO_ROUTE);
      }
    } catch (error) {
      if (!request.readableAborted) {
        await this.refuse(exchange, RefusalError.from(error));
      }
    }
  }

  private async serve(exchange: Exchange): Promise<void> {
    const { request, responder, server } = exchange;
    const { registry, connections, access, limits } = this.options;
    const agent = (exchange.agent = authenticate(request, access));
    checkTokenAudience(agent, server);
    const parsed =
      request.method === 'POST'
        ? parseFrame(await this.readBody(request, agent.id), limits())
        : undefined;
    exchange.envelope = parsed && envelopeOfMessage(parsed);
    registry.checkRoute(credentialsOf(agent), server);

    if (parsed) {
      await this.post(exchange, agent, parsed);
    } else if (request.method === 'GET' && request.headers['mcp-session-id']) {
      const lastEventId = request.headers['last-event-id']?.toString();
      this.findSession(exchange, agent).listen(responder, lastEventId);
    } else if (request.method === 'DELETE' && request.headers['mcp-session-id']) {
      connections.end(this.findSession(exchange, agent));
      responder.json(200);
    } else {
      responder.setHeader('allow', 'POST');
      responder.json(405);
    }
  }

  private async post(
    exchange: Exchange,
    agent: RegisteredAgent,
    parsed: ParsedFrame,
  ): Promise<void> {
    const { request, responder, server } = exchange;
    const { registry, connections, limits } = this.options;
    const connect = (send: SendToAgent): AgentConnection =>
      registry.connect(credentialsOf(agent), server, send);
    const hasMethod = parsed.kind === 'request' || parsed.kind === 'notification';
    if (hasMethod && isStatelessPost(parsed, request)) {
      const paramHeaders = checkStatelessPost(parsed, request);
      const id = `stateless ${agent.id} ${server ?? ''}`;
      const known = connections.find(id, agent.id, server);
      const shared =
        known instanceof StatelessHttpConnection
          ? known
          : new StatelessHttpConnection(id, agent.id, limits, connect);
      connections.add(shared);
      await shared.post(parsed, responder, paramHeaders);
    } else if (parsed.kind === 'request' && parsed.method === 'initialize') {
      const session = new HttpSession(randomUUID(), agent.id, limits, connect);
      connections.add(session);
      responder.setHeader('mcp-session-id', session.id);
      await session.post(parsed, responder);
      if (session.connection.revision === undefined) {
        connections.end(session);
      }
    } else if (request.headers['mcp-session-id']) {
      await this.findSession(exchange, agent).post(parsed, responder);
    } else if (parsed.kind === 'invalid') {
      throw parsed.refusal;
    } else {
      const message = 'The Mcp-Session-Id header is missing. Send "initialize" first.';
      throw new RefusalError('invalid-message', message);
    }
  }

  private findSession({ request, server }: Exchange, agent: RegisteredAgent): HttpSession {
    const id = String(request.headers['mcp-session-id']);
    const session = this.options.connections.find(id, agent.id, server);
    if (!(session instanceof HttpSession)) {
      throw new RefusalError('no-session', 'The session has ended. Send "initialize" again.');
    }
    const revision = request.headers['mcp-protocol-version']?.toString();
    const isKnown = [session.connection.revision, ...SESSION_REVISIONS].includes(revision);
    if (revision && !isKnown) {
      const message =
        'The MCP-Protocol-Version header differs from the version that this session agreed on.';
      throw new RefusalError('invalid-message', message);
    }
    return session;
  }

  private async refuse(exchange: Exchange, refusal: RefusalError): Promise<void> {
    const { agent, server, envelope, responder } = exchange;
    if (agent || this.anonymousRecords.take() !== 'spent') {
      const known = { server, method: envelope?.method };
      await this.options.registry.recordRefusal(credentialsOf(agent), known, refusal);
    }
    if (refusal.reason === 'token-invalid') {
      responder.setHeader('www-authenticate', challengeFor(exchange, this.options.access));
    }
    const id = envelope?.isResponse ? undefined : envelope?.id;
    responder.json(httpStatusOfRefusal(refusal), toRpcErrorResponse(refusal, id).text);
  }

  /** Reads a request's body, and limits the total bytes of each token's unfinished uploads. */
  private readBody(request: IncomingMessage, tokenId: string): Promise<MessageFrame> {
    const { max_request_bytes: maxOne, max_bytes_in_flight: maxAll } = this.options.limits();
    let buffer: FrameBuffer | undefined = new FrameBuffer(maxOne);
    let own = 0;
    /** Returns the token's new total. */
    const count = (change: number): number => {
      own += change;
      const total = (this.uploading.get(tokenId) ?? 0) + change;
      if (total === 0) {
        this.uploading.delete(tokenId);
      } else {
        this.uploading.set(tokenId, total);
      }
      return total;
    };
    const release = (): void => {
      count(-own);
      buffer = undefined;
    };
    return new Promise((resolve, reject) => {
      request.on('data', (chunk: Buffer) => {
        const total = count(buffer ? Math.min(chunk.length, maxOne - own) : 0);
        buffer?.push(chunk);
        if (total > maxAll && total > own) {
          release();
        }
      });
      request.on('end', () => {
        if (buffer) {
          resolve(buffer.take());
        } else {
          reject(TOO_MUCH);
        }
        release();
      });
      request.on('error', (error) => {
        release();
        reject(error);
      });
    });
  }
}

function credentialsOf(agent: RegisteredAgent | undefined): CallerCredentials {
  return { transport: 'http', name: agent?.name, servers: agent?.servers };
}

function authenticate({ headers }: IncomingMessage, access: AgentAuthenticator): RegisteredAgent {
  const agent = access.authenticate(headers.authorization);
  if (!agent) {
    const problem = headers.authorization
      ? 'The token is unknown, expired or revoked.'
      : 'A token is needed.';
    const fix = 'Make one with "mcp-firewall agents add NAME" and send it as a Bearer token.';
    throw new RefusalError('token-invalid', `${problem} ${fix}`);
  }
  return agent;
}

/** A token issued for one server's endpoint is invalid on every other endpoint (RFC 8707). */
function checkTokenAudience({ signIn }: RegisteredAgent, server: string | undefined): void {
  if (signIn?.server !== undefined && signIn.server !== server) {
    const message = `This token is for /mcp/${signIn.server}. Sign in to this endpoint too.`;
    throw new RefusalError('token-invalid', message);
  }
}

/** The `WWW-Authenticate` header of a 401, which tells an agent where to sign in (RFC 9728). */
function challengeFor(
  { request: { headers }, server }: Exchange,
  access: AgentAuthenticator,
): string {
  const parts = ['Bearer realm="mcp-firewall"'];
  if (headers.authorization) {
    parts.push('error="invalid_token"');
  }
  if (access.offersSignIn) {
    const origin = `http://${String(headers.host).toLowerCase()}`;
    const path = server === undefined ? '/mcp' : `/mcp/${encodeURIComponent(server)}`;
    parts.push(`resource_metadata="${origin}/.well-known/oauth-protected-resource${path}"`);
  }
  return parts.join(', ');
}

type Post = McpRequest | McpNotification;

function isStatelessPost(message: Post, { headers }: IncomingMessage): boolean {
  const isAnnounced =
    headers['mcp-protocol-version'] === STATELESS_REVISION &&
    headers['mcp-session-id'] === undefined &&
    message.method !== 'initialize';
  return isAnnounced || isStatelessMessage(message);
}

/** Throws unless the headers match the body. Returns the `Mcp-Param-*` headers. */
function checkStatelessPost(message: Post, { headers }: IncomingMessage): McpHeaders {
  const entries = Object.entries(headers).map(([name, value]) => [name, String(value)] as const);
  if (message.kind === 'request') {
    checkStatelessMeta(message);
    checkStandardHeaders(message, Object.fromEntries(entries));
  }
  return Object.fromEntries(entries.filter(([name]) => name.startsWith(PARAM_HEADER_PREFIX)));
}
