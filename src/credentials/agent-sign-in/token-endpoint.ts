import { setTimeout as sleep } from 'node:timers/promises';
import { Hono } from 'hono';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { AgentAuthenticator } from '../agent-authenticator.js';
import {
  AGENT_TOKEN_PREFIX,
  generateAgentToken,
  hashAgentToken,
  type AgentSignIn,
  type RegisteredAgent,
} from '../agent-tokens.js';
import type {
  AuthorizationCodeStore,
  ConsentedAuthorizationCode,
} from './authorization-endpoint.js';
import type { AgentClientRegistry } from './clients.js';
import {
  AGENT_GRANT_TYPES,
  createOAuthError,
  firewallIssuerUrl,
  InvalidGrantError,
  issueAgentTokens,
  parseOAuthParameters,
  serverNameOfResource,
  type OAuthParameters,
  type OAuthServerModel,
} from './protocol.js';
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

/** The prefix and 132 random bits. The 124 that follow change with each token. */
const FAMILY_LENGTH = AGENT_TOKEN_PREFIX.length + 22;

interface AgentTokenPair {
  readonly accessToken: string;
  readonly accessTokenExpiresAt: Date;
  readonly refreshToken: string;
}

/**
 * The tokens of agents that have signed in. All refresh tokens of one sign-in begin alike, so one
 * row is enough to know any earlier one when it comes back. Only hashes are stored.
 */
class RefreshTokenStore {
  private readonly writer: DatabaseWriter;
  private readonly access: AgentAuthenticator;

  constructor(private readonly services: AgentSignInOptions) {
    this.writer = new DatabaseWriter(services.database);
    this.access = new AgentAuthenticator(services.tokens, services.config);
  }

  found({ signIn, terms: { name, servers } }: ConsentedAuthorizationCode): {
    agent: RegisteredAgent;
    pair: AgentTokenPair;
  } {
    const { tokens, config } = this.services;
    const expiresInMs = config.current.agent_sign_in.sign_in_lifetime;
    return this.writer.write(() => {
      const agent = tokens.addSignedIn(name, { servers, expiresInMs }, signIn);
      return { agent, pair: this.issue(agent, generateAgentToken()) };
    });
  }

  /** The active agent that has, or once had, this refresh token. */
  ownerOf(refreshToken: string): RegisteredAgent | undefined {
    const family = this.familyOf(refreshToken);
    return family && this.access.findActive(family.agentId);
  }

  /** If the token was used before, two parties have it, and the sign-in ends for both. */
  rotate(agent: RegisteredAgent, refreshToken: string): AgentTokenPair | undefined {
    return this.writer.write(() => {
      if (this.familyOf(refreshToken)?.newestHash === hashAgentToken(refreshToken)) {
        const family = refreshToken.slice(0, FAMILY_LENGTH);
        return this.issue(agent, family + generateAgentToken().slice(FAMILY_LENGTH));
      }
      const detail = `A refresh token of ${agent.name} was used twice, and may be stolen. Its sign-in is ended.`;
      this.services.tokens.revokeOne(agent, detail, 'refresh-token-reused');
      return undefined;
    });
  }

  /** The agent of an access token or a refresh token, even while the settings keep it out. */
  holderOf(token: string): RegisteredAgent | undefined {
    const { tokens } = this.services;
    const family = this.familyOf(token);
    return family ? tokens.findActive(family.agentId) : tokens.authenticate(token);
  }

  private familyOf(token: string): { agentId: string; newestHash: string } | undefined {
    return this.services.database
      .prepare<[string], { agentId: string; newestHash: string }>(
        `SELECT agent_id AS agentId, token_hash AS newestHash FROM agent_refresh_tokens
         WHERE family_hash = ?`,
      )
      .get(hashAgentToken(token.slice(0, FAMILY_LENGTH)));
  }

  /** Earlier access tokens run out by themselves: requests that carry one may be on their way. */
  private issue({ id }: RegisteredAgent, refreshToken: string): AgentTokenPair {
    const { database, config } = this.services;
    const accessToken = generateAgentToken();
    const now = Date.now();
    const expiresAt = now + Math.ceil(config.current.agent_sign_in.access_token_lifetime);
    database.prepare('DELETE FROM agent_access_tokens WHERE expires_at <= ?').run(now);
    database
      .prepare('INSERT INTO agent_access_tokens VALUES (?, ?, ?)')
      .run(hashAgentToken(accessToken), id, expiresAt);
    database
      .prepare('INSERT OR REPLACE INTO agent_refresh_tokens VALUES (?, ?, ?)')
      .run(hashAgentToken(refreshToken.slice(0, FAMILY_LENGTH)), hashAgentToken(refreshToken), id);
    return { accessToken, accessTokenExpiresAt: new Date(expiresAt), refreshToken };
  }
}
