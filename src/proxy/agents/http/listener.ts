import type { IncomingMessage, ServerResponse } from 'node:http';
import type { LimitsConfig } from '../../../config/schema.js';
import type { AgentAuthenticator } from '../../../credentials/agent-authenticator.js';
import type { RegisteredAgent } from '../../../credentials/agent-tokens.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { LogThrottle } from '../../../platform/log-throttle.js';
import type { CallerCredentials } from '../../connected-agent.js';
import type { MessageEnvelope } from '../../wire/envelope.js';
import { refusalResponse, type McpNotification, type McpRequest } from '../../wire/message.js';
import { envelopeOfMessage, parseFrame, type ParsedFrame } from '../../wire/parse.js';
import { SESSION_REVISIONS } from '../../wire/revisions.js';
import type { ConnectionRegistry } from '../connection-registry.js';
import {
  authenticateAgent,
  buildBearerChallenge,
  checkTokenAudience,
  checkRequestOrigin,
} from './access.js';
import { RequestBodyReader } from './body-reader.js';
import type { HttpConnectionTable } from './http-connections.js';
import { HttpResponder } from './responder.js';
import { HttpSession } from './session.js';
import {
  checkStatelessPost,
  isStatelessPost,
  StatelessHttpConnection,
} from './stateless-connection.js';
import { httpStatusOfRefusal } from './status.js';

const ROUTE = /^\/mcp(?:\/([^/?]+))?\/?(?:\?|$)/;
/** Any web page can send requests without a token, and must not be able to fill the disk. */
const MAX_ANONYMOUS_RECORDS_PER_MINUTE = 60;

export interface HttpListenerOptions {
  readonly switchboard: ConnectionRegistry;
  readonly sessions: HttpConnectionTable;
  readonly access: AgentAuthenticator;
  readonly limits: () => LimitsConfig;
}

/** What has been learnt of a request so far, for the record and the error if it is turned away. */
interface Exchange {
  readonly request: IncomingMessage;
  readonly responder: HttpResponder;
  readonly server: string | undefined;
  agent?: RegisteredAgent;
  envelope?: MessageEnvelope;
}

/** The `/mcp` endpoints. */
export class McpHttpListener {
  private readonly anonymousRecords = new LogThrottle(MAX_ANONYMOUS_RECORDS_PER_MINUTE, 60_000);
  private readonly uploads: RequestBodyReader;

  constructor(private readonly services: HttpListenerOptions) {
    this.uploads = new RequestBodyReader(services.limits);
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = ROUTE.exec(request.url ?? '');
    const visit: Exchange = { request, responder: new HttpResponder(response), server: route?.[1] };
    try {
      checkRequestOrigin(request);
      if (route) {
        await this.serve(visit);
      } else {
        visit.responder.json(
          404,
          JSON.stringify({ error: 'MCP is served at /mcp and /mcp/SERVER.' }),
        );
      }
    } catch (error) {
      if (!request.readableAborted) {
        await this.refuse(visit, RefusalError.from(error));
      }
    }
  }

  private async serve(visit: Exchange): Promise<void> {
    const { request, responder, server } = visit;
    const { switchboard, sessions, access } = this.services;
    const agent = (visit.agent = authenticateAgent(request, access));
    checkTokenAudience(agent, server);
    const parsed =
      request.method === 'POST'
        ? parseFrame(await this.uploads.read(request, agent.id), this.services.limits())
        : undefined;
    visit.envelope = parsed && envelopeOfMessage(parsed);
    switchboard.checkRoute(credentialsOf(agent), server);

    if (parsed) {
      await this.post(visit, agent, parsed);
    } else if (request.method === 'GET' && request.headers['mcp-session-id']) {
      this.findSession(visit, agent).listen(
        responder,
        request.headers['last-event-id']?.toString(),
      );
    } else if (request.method === 'DELETE' && request.headers['mcp-session-id']) {
      sessions.end(this.findSession(visit, agent));
      responder.json(200);
    } else {
      responder.setHeader('allow', 'POST');
      responder.json(405);
    }
  }

  private async post(visit: Exchange, agent: RegisteredAgent, parsed: ParsedFrame): Promise<void> {
    const { request, responder, server } = visit;
    const { switchboard, sessions, limits } = this.services;
    const hasMethod = parsed.kind === 'request' || parsed.kind === 'notification';
    if (hasMethod && isStatelessPost(parsed, request)) {
      await this.postStateless(visit, agent, parsed);
    } else if (parsed.kind === 'request' && parsed.method === 'initialize') {
      const session = new HttpSession(agent.id, limits, (outlet) =>
        switchboard.connect(credentialsOf(agent), server, outlet),
      );
      sessions.add(session);
      responder.setHeader('mcp-session-id', session.id);
      await session.post(parsed, responder);
      if (session.connection.revision === undefined) {
        sessions.end(session);
      }
    } else if (request.headers['mcp-session-id']) {
      await this.findSession(visit, agent).post(parsed, responder);
    } else if (parsed.kind === 'invalid') {
      throw parsed.refusal;
    } else {
      const message = 'The Mcp-Session-Id header is missing. Send "initialize" first.';
      throw new RefusalError('invalid-message', message);
    }
  }

  private async postStateless(
    visit: Exchange,
    agent: RegisteredAgent,
    message: McpRequest | McpNotification,
  ): Promise<void> {
    const { switchboard, sessions, limits } = this.services;
    const { request, responder, server } = visit;
    const paramHeaders = checkStatelessPost(message, request);
    const id = `stateless ${agent.id} ${server ?? ''}`;
    const known = sessions.find(id, agent.id, server);
    const clients =
      known instanceof StatelessHttpConnection
        ? known
        : new StatelessHttpConnection(id, agent.id, limits, (outlet) =>
            switchboard.connect(credentialsOf(agent), server, outlet),
          );
    sessions.add(clients);
    await clients.post(message, responder, paramHeaders);
  }

  private findSession({ request, server }: Exchange, agent: RegisteredAgent): HttpSession {
    const id = String(request.headers['mcp-session-id']);
    const session = this.services.sessions.find(id, agent.id, server);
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

  private async refuse(visit: Exchange, refusal: RefusalError): Promise<void> {
    const { request, agent, server, envelope, responder } = visit;
    if (agent || this.anonymousRecords.take() !== 'spent') {
      const known = { server, method: envelope?.method };
      await this.services.switchboard.recordRefusal(credentialsOf(agent), known, refusal);
    }
    if (refusal.reason === 'token-invalid') {
      responder.setHeader(
        'www-authenticate',
        buildBearerChallenge(request, server, this.services.access),
      );
    }
    const id = envelope?.isResponse ? undefined : envelope?.id;
    responder.json(httpStatusOfRefusal(refusal), refusalResponse(refusal, id).text);
  }
}

function credentialsOf(agent: RegisteredAgent | undefined): CallerCredentials {
  return { transport: 'http', name: agent?.name, servers: agent?.servers };
}
