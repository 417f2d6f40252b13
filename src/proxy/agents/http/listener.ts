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
import { refusalResponse, type McpNotification, type McpRequest } from '../../wire/message.js';
import { envelopeOfMessage, parseFrame, type ParsedFrame } from '../../wire/parse.js';
import { SESSION_REVISIONS } from '../../wire/protocol.js';
import type { ConnectionRegistry } from '../connection-registry.js';
import {
  checkStatelessPost,
  isStatelessPost,
  StatelessHttpConnection,
  type HttpConnectionTable,
} from './http-connection.js';
import { HttpResponder, httpStatusOfRefusal } from './responder.js';
import { HttpSession } from './session.js';

const ROUTE = /^\/mcp(?:\/([^/?]+))?\/?(?:\?|$)/;
/** Any web page can send requests without a token, so their audit records are rate limited. */
const MAX_ANONYMOUS_RECORDS_PER_MINUTE = 60;

const TOO_MUCH = new RefusalError(
  'too-much-in-flight',
  'Too much is being sent with this token at once. Send it again later, or the person can raise limits.max_bytes_in_flight.',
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
  private readonly uploads: RequestBodyReader;

  constructor(private readonly options: HttpListenerOptions) {
    this.uploads = new RequestBodyReader(options.limits);
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = ROUTE.exec(request.url ?? '');
    const exchange: Exchange = {
      request,
      responder: new HttpResponder(response),
      server: route?.[1],
    };
    try {
      checkRequestOrigin(request);
      if (route) {
        await this.serve(exchange);
      } else {
        exchange.responder.json(
          404,
          JSON.stringify({ error: 'MCP is served at /mcp and /mcp/SERVER.' }),
        );
      }
    } catch (error) {
      if (!request.readableAborted) {
        await this.refuse(exchange, RefusalError.from(error));
      }
    }
  }

  private async serve(exchange: Exchange): Promise<void> {
    const { request, responder, server } = exchange;
    const { registry, connections, access } = this.options;
    const agent = (exchange.agent = authenticateAgent(request, access));
    checkTokenAudience(agent, server);
    const parsed =
      request.method === 'POST'
        ? parseFrame(await this.uploads.read(request, agent.id), this.options.limits())
        : undefined;
    exchange.envelope = parsed && envelopeOfMessage(parsed);
    registry.checkRoute(credentialsOf(agent), server);

    if (parsed) {
      await this.post(exchange, agent, parsed);
    } else if (request.method === 'GET' && request.headers['mcp-session-id']) {
      this.findSession(exchange, agent).listen(
        responder,
        request.headers['last-event-id']?.toString(),
      );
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
    const hasMethod = parsed.kind === 'request' || parsed.kind === 'notification';
    if (hasMethod && isStatelessPost(parsed, request)) {
      await this.postStateless(exchange, agent, parsed);
    } else if (parsed.kind === 'request' && parsed.method === 'initialize') {
      const session = new HttpSession(agent.id, limits, (send) =>
        registry.connect(credentialsOf(agent), server, send),
      );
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

  private async postStateless(
    exchange: Exchange,
    agent: RegisteredAgent,
    message: McpRequest | McpNotification,
  ): Promise<void> {
    const { registry, connections, limits } = this.options;
    const { request, responder, server } = exchange;
    const paramHeaders = checkStatelessPost(message, request);
    const id = `stateless ${agent.id} ${server ?? ''}`;
    const known = connections.find(id, agent.id, server);
    const connection =
      known instanceof StatelessHttpConnection
        ? known
        : new StatelessHttpConnection(id, agent.id, limits, (send) =>
            registry.connect(credentialsOf(agent), server, send),
          );
    connections.add(connection);
    await connection.post(message, responder, paramHeaders);
  }

  private findSession({ request, server }: Exchange, agent: RegisteredAgent): HttpSession {
    const id = String(request.headers['mcp-session-id']);
    const session = this.options.connections.find(id, agent.id, server);
    if (!(session instanceof HttpSession)) {
      throw new RefusalError('no-session', 'The session has ended. Send "initialize" again.');
    }
    const revision = request.headers['mcp-protocol-version']?.toString();
    if (
      revision &&
      revision !== session.connection.revision &&
      !SESSION_REVISIONS.includes(revision)
    ) {
      throw new RefusalError(
        'invalid-message',
        "The MCP-Protocol-Version header is not the session's.",
      );
    }
    return session;
  }

  private async refuse(exchange: Exchange, refusal: RefusalError): Promise<void> {
    const { request, agent, server, envelope, responder } = exchange;
    if (agent || this.anonymousRecords.take() !== 'spent') {
      const known = { server, method: envelope?.method };
      await this.options.registry.recordRefusal(credentialsOf(agent), known, refusal);
    }
    if (refusal.reason === 'token-invalid') {
      responder.setHeader(
        'www-authenticate',
        buildBearerChallenge(request, server, this.options.access),
      );
    }
    const id = envelope?.isResponse ? undefined : envelope?.id;
    responder.json(httpStatusOfRefusal(refusal), refusalResponse(refusal, id).text);
  }
}

function credentialsOf(agent: RegisteredAgent | undefined): CallerCredentials {
  return { transport: 'http', name: agent?.name, servers: agent?.servers };
}

function checkRequestOrigin({ headers }: IncomingMessage): void {
  const problem = findForeignOrigin(headers.host, headers.origin);
  if (problem) {
    throw new RefusalError('foreign-origin', problem);
  }
}

function authenticateAgent(
  { headers }: IncomingMessage,
  access: AgentAuthenticator,
): RegisteredAgent {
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
function buildBearerChallenge(
  { headers }: IncomingMessage,
  server: string | undefined,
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

/** Reads request bodies, and limits the total bytes of each token's unfinished uploads. */
class RequestBodyReader {
  private readonly held = new Map<string, number>();

  constructor(private readonly limits: () => LimitsConfig) {}

  read(request: IncomingMessage, tokenId: string): Promise<MessageFrame> {
    const { max_request_bytes: maxOne, max_bytes_in_flight: maxAll } = this.limits();
    let buffer: FrameBuffer | undefined = new FrameBuffer(maxOne);
    let own = 0;
    const release = (): void => {
      this.count(tokenId, -own);
      own = 0;
      buffer = undefined;
    };
    return new Promise((resolve, reject) => {
      request.on('data', (chunk: Buffer) => {
        const added = buffer ? Math.min(chunk.length, maxOne - own) : 0;
        const all = this.count(tokenId, added);
        own += added;
        buffer?.push(chunk);
        if (all > maxAll && all > own) {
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

  private count(tokenId: string, change: number): number {
    const bytes = (this.held.get(tokenId) ?? 0) + change;
    if (bytes === 0) {
      this.held.delete(tokenId);
    } else {
      this.held.set(tokenId, bytes);
    }
    return bytes;
  }
}
