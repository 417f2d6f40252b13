import { DatabaseWriter } from '../../platform/database/writer.js';
import { AgentAuthenticator } from '../agent-authenticator.js';
import {
  hashAgentToken,
  generateAgentToken,
  AGENT_TOKEN_PREFIX,
  type RegisteredAgent,
} from '../agent-tokens.js';
import type { ConsentedAuthorizationCode } from './codes.js';
import type { AgentSignInOptions } from './services.js';

/** The prefix and 132 random bits. The 124 that follow change with each token. */
const FAMILY_LENGTH = AGENT_TOKEN_PREFIX.length + 22;

export interface AgentTokenPair {
  readonly accessToken: string;
  readonly accessTokenExpiresAt: Date;
  readonly refreshToken: string;
}

/**
 * The tokens of agents that have signed in. All refresh tokens of one sign-in begin alike, so one
 * row is enough to know any earlier one when it comes back. Only hashes are stored.
 */
export class RefreshTokenStore {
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
