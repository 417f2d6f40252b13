import { setTimeout as sleep } from 'node:timers/promises';
import { Hono } from 'hono';
import type { AgentSignIn } from '../agent-tokens.js';
import { firewallIssuerUrl, serverNameOfResource } from './addresses.js';
import type { AgentClientRegistry } from './clients.js';
import type { AuthorizationCodeStore } from './codes.js';
import {
  AGENT_GRANT_TYPES,
  InvalidGrantError,
  issueAgentTokens,
  createOAuthError,
  parseOAuthParameters,
  type OAuthServerModel,
  type OAuthParameters,
} from './oauth2-server.js';
import { RefreshTokenStore } from './refresh-token-store.js';
import type { AgentSignInOptions } from './services.js';

/**
 * The SDK's client refreshes once for each request that gets a 401, all with the same token. That
 * is no theft, so a refresh waits this long for its twins, and they share one answer.
 */
const GATHER_MS = 300;

export function tokenEndpointRoutes(
  services: AgentSignInOptions,
  clients: AgentClientRegistry,
  codes: AuthorizationCodeStore,
): Hono {
  const { tokens } = services;
  const families = new RefreshTokenStore(services);
  const refreshes = new Map<string, Promise<unknown>>();
  const app = new Hono();

  function codeModel(body: OAuthParameters, issuer: string): OAuthServerModel {
    const agreed = codes.find(body.code ?? '');
    if (!agreed) {
      return { getAuthorizationCode: refuse, revokeAuthorizationCode: refuse, saveToken: refuse };
    }
    return {
      getAuthorizationCode: () => Promise.resolve(agreed.code),
      revokeAuthorizationCode: () => {
        const { isSpent = false, agent } = agreed;
        agreed.isSpent = true;
        if (agent) {
          const detail = `The code that signed ${agent.name} in was used twice. Its sign-in is ended.`;
          tokens.revokeOne(agent, detail, 'code-reused');
        }
        return Promise.resolve(!isSpent);
      },
      saveToken: (_, client, user) => {
        checkResource(body, agreed.signIn, issuer);
        const { agent, pair } = families.found(agreed);
        agreed.agent = agent;
        return Promise.resolve({ ...pair, client, user });
      },
    };
  }

  function refreshModel(body: OAuthParameters, issuer: string): OAuthServerModel {
    const { refresh_token: refreshToken = '' } = body;
    const agent = families.ownerOf(refreshToken);
    const signIn = agent?.signIn;
    if (!signIn) {
      return { getRefreshToken: refuse, revokeToken: refuse, saveToken: refuse };
    }
    const owner = { id: signIn.clientId, grants: AGENT_GRANT_TYPES };
    return {
      getRefreshToken: () => Promise.resolve({ refreshToken, client: owner, user: {} }),
      // The old token goes in the transaction that stores the new one.
      revokeToken: () => Promise.resolve(true),
      saveToken: (_, client, user) => {
        checkResource(body, signIn, issuer);
        const pair = families.rotate(agent, refreshToken);
        if (!pair) {
          throw new InvalidGrantError('This refresh token was used before. Sign in again.');
        }
        return Promise.resolve({ ...pair, client, user });
      },
    };
  }

  app.post('/oauth/token', async (context) => {
    const text = await context.req.text();
    const body = parseOAuthParameters(text);
    const exchange = (modelOf: typeof codeModel): Promise<unknown> =>
      issueAgentTokens(context.req.header(), body, {
        getClient: (id) =>
          Promise.resolve(clients.isKnown(id) && { id, grants: AGENT_GRANT_TYPES }),
        ...modelOf(body, firewallIssuerUrl(context)),
      });
    if (body.grant_type !== 'refresh_token') {
      return Response.json(await exchange(codeModel));
    }
    const refresh =
      refreshes.get(text) ??
      sleep(GATHER_MS)
        .then(() => exchange(refreshModel))
        .finally(() => refreshes.delete(text));
    refreshes.set(text, refresh);
    return Response.json(await refresh);
  });

  // RFC 7009. Either token ends the whole sign-in, and an unknown one is no error.
  app.post('/oauth/revoke', async (context) => {
    const { token, client_id: clientId } = parseOAuthParameters(await context.req.text());
    if (!token || !clientId) {
      throw createOAuthError('invalid_request', 'The token and the client_id are needed.');
    }
    const agent = families.holderOf(token);
    if (agent?.signIn?.clientId === clientId) {
      tokens.revokeOne(agent, `${agent.name} signed out.`);
    }
    return context.json({});
  });
  return app;
}

function refuse(): Promise<false> {
  return Promise.resolve(false);
}

function checkResource(
  { resource }: OAuthParameters,
  { server }: AgentSignIn,
  issuer: string,
): void {
  if (resource !== undefined && serverNameOfResource(resource, issuer) !== server) {
    throw createOAuthError('invalid_target', 'Consent was given for another resource.');
  }
}
