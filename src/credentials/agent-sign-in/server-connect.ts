import { Hono, type Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { ServerConfig } from '../../config/schema.js';
import { messageOf } from '../../platform/errors.js';
import { AgentAuthenticator } from '../agent-authenticator.js';
import type { RegisteredAgent } from '../agent-tokens.js';
import { ExpiringStore } from './expiring-store.js';
import type { AgentSignInOptions } from './options.js';
import { renderNoticePage } from './pages.js';
import { firewallIssuerUrl, isSameSite } from './protocol.js';

const LINK_MS = 10 * 60_000;

interface ConnectLink {
  readonly agentId: string;
  readonly server: string;
  readonly returnUrl: string | undefined;
}

/** The routes with which an app that holds an agent token can offer to connect each server. */
export function serverSignInRoutes(options: AgentSignInOptions): Hono {
  const { config, tokens, vault, proxy, audit } = options;
  const authenticator = new AgentAuthenticator(tokens, config);
  const links = new ExpiringStore<ConnectLink>(LINK_MS);
  const isConnected = (server: ServerConfig): boolean =>
    vault.signInStatusOf(server).signIn !== 'needed';
  const app = new Hono();

  function agentOf(context: Context): RegisteredAgent {
    const agent = authenticator.authenticate(context.req.header('authorization'));
    if (!agent) {
      throw httpError(401, 'This needs a valid agent token.');
    }
    return agent;
  }

  function serversOf({ servers }: RegisteredAgent): ServerConfig[] {
    const all = [...config.current.servers.values()];
    return all.filter(({ name }) => servers?.includes(name) ?? true);
  }

  /** An agent may start a missing sign-in, but may not replace the account of a working one. */
  function checkNeedsSignIn(agent: RegisteredAgent, name: string): void {
    const server = serversOf(agent).find((each) => each.name === name);
    if (!server) {
      throw httpError(404, 'This token gives access to no such server.');
    }
    if (isConnected(server)) {
      throw httpError(409, `The server "${name}" needs no sign-in.`);
    }
  }

  app.get('/agent/servers', (context) =>
    context.json({
      servers: serversOf(agentOf(context)).map((server) => ({
        name: server.name,
        url: `${firewallIssuerUrl(context)}/mcp/${server.name}`,
        connected: isConnected(server),
      })),
    }),
  );

  app.post('/agent/servers/:name/connect', (context) => {
    const agent = agentOf(context);
    const server = context.req.param('name');
    const returnUrl = context.req.query('redirect_url');
    checkNeedsSignIn(agent, server);
    const { signIn } = agent;
    if (returnUrl !== undefined && !(signIn && isSameSite(returnUrl, signIn.redirectUri))) {
      throw httpError(400, 'redirect_url must be on the site that this agent signed in from.');
    }
    const ticket = links.issue({ agentId: agent.id, server, returnUrl });
    return context.json({ url: `${firewallIssuerUrl(context)}/agent/connect/${ticket}` });
  });

  app.get('/agent/connect/:ticket', async (context) => {
    try {
      const link = links.take(context.req.param('ticket'));
      const agent = link && authenticator.findActive(link.agentId);
      if (!agent) {
        throw new Error('This link has been used, or has expired. Ask the agent for another.');
      }
      const { server, returnUrl } = link;
      checkNeedsSignIn(agent, server);
      await audit.append({
        kind: 'token',
        method: 'agents/connect',
        agent: agent.name,
        agentVerified: true,
        server,
        decision: 'allow',
        detail: `A link of ${agent.name} started a sign-in to ${server}.`,
      });
      const { url, returnTo } = await vault.signIn(server, () => proxy.probeServer(server));
      if (returnUrl !== undefined) {
        returnTo?.(new URL(returnUrl));
      }
      return url === undefined
        ? context.html(renderNoticePage('The server is signed in', 'This tab can be closed.'))
        : context.redirect(url, 303);
    } catch (error) {
      const why = vault.redactor.mask(messageOf(error));
      return context.html(renderNoticePage('The sign-in did not start', why), 400);
    }
  });
  return app;
}

function httpError(status: 400 | 401 | 404 | 409, message: string): HTTPException {
  const headers =
    status === 401 ? { 'WWW-Authenticate': 'Bearer realm="mcp-firewall"' } : undefined;
  return new HTTPException(status, {
    message,
    res: Response.json({ error: message }, { headers }),
  });
}
