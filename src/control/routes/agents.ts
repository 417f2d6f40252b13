import { clientMetadataUrlOf } from '../../credentials/agent-authenticator.js';
import { CONSENT_TIMEOUT_MS } from '../../credentials/agent-sign-in/consents.js';
import { agentTokenStatus } from '../../credentials/agent-tokens.js';
import { requestActor, requireApprovalChannel } from '../actor.js';
import type { ControlContext } from '../context.js';
import { createRouter, toIsoTime, type ControlRouter } from '../router.js';

const DAY_MS = 24 * 60 * 60_000;

/** Agents' tokens, and their requests to sign in for one. */
export function agentRoutes(services: ControlContext): ControlRouter {
  const { tokens, consents, daemon, config, vault, connectCommands } = services;
  return createRouter({
    'GET /agents': () =>
      tokens.list().map((agent) => ({
        id: agent.id,
        name: agent.name,
        servers: agent.servers ?? null,
        createdAt: toIsoTime(agent.createdAt),
        expiresAt: toIsoTime(agent.expiresAt),
        status: agentTokenStatus(agent, Date.now()),
        client: agent.signIn?.client ?? null,
      })),
    'POST /agents': ({ body: { name, servers, expiresInDays } }) => {
      const expiresInMs = expiresInDays && expiresInDays * DAY_MS;
      const { token } = tokens.add(name, { servers, expiresInMs });
      const port = daemon.status().port ?? config.current.port;
      return { token, setupLine: connectCommands.overHttp(port, token) };
    },
    'DELETE /agents/:name': ({ name }) => tokens.revoke(name),

    'GET /consents': () =>
      consents.waiting.map(({ id, time, signIn, isLocal, suggestedName }) => ({
        id,
        time: toIsoTime(time),
        expiresAt: toIsoTime(time + CONSENT_TIMEOUT_MS),
        client: signIn.client,
        publisher: clientMetadataUrlOf(signIn.clientId)?.host ?? null,
        redirectUri: signIn.redirectUri,
        isLocal,
        server: signIn.server ?? null,
        suggestedName,
        endsAt: toIsoTime(time + config.current.agent_sign_in.sign_in_lifetime),
      })),
    'POST /consents/:id': ({ id, body: { decision, via, ...terms } }, context) => {
      const actor = requestActor(context, vault.identity.current, via);
      if (decision === 'deny') {
        return consents.deny(id, actor);
      }
      requireApprovalChannel(actor, config.current);
      return consents.allow(id, terms, actor);
    },
  });
}
