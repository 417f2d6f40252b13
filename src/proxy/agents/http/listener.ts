import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Limits } from '../../../config/schema.js';
import type { AgentAccess } from '../../../credentials/agent-access.js';
import type { Agent } from '../../../credentials/agent-tokens.js';
import { Refusal } from '../../../enforcement/refusal.js';
import type { Credentials } from '../../connected-agent.js';
import { Ration } from '../../flow/ration.js';
import type { Envelope } from '../../wire/envelope.js';
import { refusalResponse, type Notification, type Request } from '../../wire/message.js';
import { envelopeOfParsed, parseFrame, type Parsed } from '../../wire/parse.js';
import { SESSION_REVISIONS } from '../../wire/revisions.js';
import type { Switchboard } from '../switchboard.js';
import { authenticate, challengeFor, checkAudience, checkOrigin } from './access.js';
import { Responder } from './responder.js';
import { HttpSession } from './session.js';
import type { HttpSessions } from './sessions.js';
import { checkStatelessPost, isStatelessPost, StatelessClients } from './stateless-clients.js';
import { statusOf } from './status.js';
import { Uploads } from './uploads.js';

const ROUTE = /^\/mcp(?:\/([^/?]+))?\/?(?:\?|$)/;
/** Any web page can send requests without a token, and must not be able to fill the disk. */
const MAX_ANONYMOUS_RECORDS_PER_MINUTE = 60;

export interface HttpServices {
  readonly switchboard: Switchboard;
  readonly sessions: HttpSessions;
  readonly access: AgentAccess;
  readonly limits: () => Limits;
}

/** What has been learnt of a request so far, for the record and the error if it is turned away. */
interface Visit {
  readonly request: IncomingMessage;
  readonly responder: Responder;
  readonly server: string | undefined;
  agent?: Agent;
  envelope?: Envelope;
}

/** The `/mcp` endpoints. */
export class HttpListener {
  private readonly anonymousRecords = new Ration(MAX_ANONYMOUS_RECORDS_PER_MINUTE, 60_000);
  private readonly uploads: Uploads;

  constructor(private readonly services: HttpServices) {
    this.uploads = new Uploads(services.limits);
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = ROUTE.exec(request.url ?? '');
    const visit: Visit = { request, responder: new Responder(response), server: route?.[1] };
    try {
      checkOrigin(request);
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
        await this.turnAway(visit, Refusal.from(error));
      }
    }
  }

  private async serve(visit: Visit): Promise<void> {
    const { request, responder, server } = visit;
    const { switchboard, sessions, access } = this.services;
    const agent = (visit.agent = authenticate(request, access));
    checkAudience(agent, server);
    const parsed =
      request.method === 'POST'
        ? parseFrame(await this.uploads.read(request, agent.id), this.services.limits())
        : undefined;
    visit.envelope = parsed && envelopeOfParsed(parsed);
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

  private async post(visit: Visit, agent: Agent, parsed: Parsed): Promise<void> {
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
      throw new Refusal('invalid-message', message);
    }
  }

  private async postStateless(
    visit: Visit,
    agent: Agent,
    message: Request | Notification,
  ): Promise<void> {
    const { switchboard, sessions, limits } = this.services;
    const { request, responder, server } = visit;
    const paramHeaders = checkStatelessPost(message, request);
    const id = `stateless ${agent.id} ${server ?? ''}`;
    const known = sessions.find(id, agent.id, server);
    const clients =
      known instanceof StatelessClients
        ? known
        : new StatelessClients(id, agent.id, limits, (outlet) =>
            switchboard.connect(credentialsOf(agent), server, outlet),
          );
    sessions.add(clients);
    await clients.post(message, responder, paramHeaders);
  }

  private findSession({ request, server }: Visit, agent: Agent): HttpSession {
    const id = String(request.headers['mcp-session-id']);
    const session = this.services.sessions.find(id, agent.id, server);
    if (!(session instanceof HttpSession)) {
      throw new Refusal('no-session', 'The session has ended. Send "initialize" again.');
    }
    const revision = request.headers['mcp-protocol-version']?.toString();
    if (
      revision &&
      revision !== session.connection.revision &&
      !SESSION_REVISIONS.includes(revision)
    ) {
      throw new Refusal('invalid-message', "The MCP-Protocol-Version header is not the session's.");
    }
    return session;
  }

  private async turnAway(visit: Visit, refusal: Refusal): Promise<void> {
    const { request, agent, server, envelope, responder } = visit;
    if (agent || this.anonymousRecords.take() !== 'spent') {
      const known = { server, method: envelope?.method };
      await this.services.switchboard.turnAway(credentialsOf(agent), known, refusal);
    }
    if (refusal.reason === 'token-invalid') {
      responder.setHeader('www-authenticate', challengeFor(request, server, this.services.access));
    }
    const id = envelope?.isResponse ? undefined : envelope?.id;
    responder.json(statusOf(refusal), refusalResponse(refusal, id).text);
  }
}

function credentialsOf(agent: Agent | undefined): Credentials {
  return { transport: 'http', name: agent?.name, servers: agent?.servers };
}
