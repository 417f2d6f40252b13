import { DatabaseWriter } from '../../platform/database/writer.js';
import { AgentAuthenticator } from '../agent-authenticator.js';
import {
  AGENT_TOKEN_PREFIX,
  generateAgentToken,
  hashAgentToken,
  type AgentOAuthGrant,
  type RegisteredAgent,
} from '../agent-tokens.js';
import type { AgentConsentTerms } from './consents.js';
import type { AgentSignInOptions } from './options.js';

/** The prefix and 132 random bits. The 124 that follow change with each token. */
const FAMILY_LENGTH = AGENT_TOKEN_PREFIX.length + 22;

interface TokenPair {
  readonly accessToken: string;
  readonly accessTokenExpiresAt: Date;
  readonly refreshToken: string;
}

/**
 * The tokens of agents that have signed in. All refresh tokens of one sign-in share a prefix, the
 * family, so one row is enough to detect the reuse of any earlier one. Only hashes are stored.
 */
export class RefreshTokenStore {
  private readonly writer: DatabaseWriter;
  private readonly authenticator: AgentAuthenticator;

  constructor(private readonly options: AgentSignInOptions) {
    this.writer = new DatabaseWriter(options.database);
    this.authenticator = new AgentAuthenticator(options.tokens, options.config);
  }

  /** Adds the agent that the user has consented to, with its first tokens. */
  signIn(grant: AgentOAuthGrant, terms: AgentConsentTerms): TokenPair & { agent: RegisteredAgent } {
    const { name, servers } = terms;
    const { tokens, config } = this.options;
    const expiresInMs = config.current.agent_sign_in.sign_in_lifetime;
    return this.writer.write(() => {
      const agent = tokens.addSignedIn(name, { servers, expiresInMs }, grant);
      return { agent, ...this.issue(agent, generateAgentToken()) };
    });
  }

  /** The active agent that has, or once had, this refresh token. */
  findByRefreshToken(refreshToken: string): RegisteredAgent | undefined {
    const family = this.familyOf(refreshToken);
    return family && this.authenticator.findActive(family.agentId);
  }

  /** A token that was used before may be stolen, so that revokes the sign-in and returns undefined. */
  rotate(agent: RegisteredAgent, refreshToken: string): TokenPair | undefined {
    return this.writer.write(() => {
      if (this.familyOf(refreshToken)?.newestHash === hashAgentToken(refreshToken)) {
        const family = refreshToken.slice(0, FAMILY_LENGTH);
        return this.issue(agent, family + generateAgentToken().slice(FAMILY_LENGTH));
      }
      const detail = `A refresh token of ${agent.name} was used twice, and may be stolen. Its sign-in is ended.`;
      this.options.tokens.revokeOne(agent, detail, 'refresh-token-reused');
      return undefined;
    });
  }

  /** The agent of an access or refresh token, even if the current settings would reject it. */
  findByAnyToken(token: string): RegisteredAgent | undefined {
    const { tokens } = this.options;
    const family = this.familyOf(token);
    return family ? tokens.findActive(family.agentId) : tokens.authenticate(token);
  }

  private familyOf(token: string): { agentId: string; newestHash: string } | undefined {
    return this.options.database
      .prepare<[string], { agentId: string; newestHash: string }>(
        `SELECT agent_id AS agentId, token_hash AS newestHash FROM agent_refresh_tokens
         WHERE family_hash = ?`,
      )
      .get(hashAgentToken(token.slice(0, FAMILY_LENGTH)));
  }

  /** Earlier access tokens stay valid until they expire, since requests in flight may carry one. */
  private issue({ id }: RegisteredAgent, refreshToken: string): TokenPair {
    const { database, config } = this.options;
    const accessToken = generateAgentToken();
    const now = Date.now();
    const expiresAt = now + Math.ceil(config.current.agent_sign_in.access_token_lifetime);
    database.prepare('DELETE FROM agent_access_tokens WHERE expires_at <= ?').run(now);
    const addAccess = database.prepare('INSERT INTO agent_access_tokens VALUES (?, ?, ?)');
    addAccess.run(hashAgentToken(accessToken), id, expiresAt);
    database
      .prepare('INSERT OR REPLACE INTO agent_refresh_tokens VALUES (?, ?, ?)')
      .run(hashAgentToken(refreshToken.slice(0, FAMILY_LENGTH)), hashAgentToken(refreshToken), id);
    return { accessToken, accessTokenExpiresAt: new Date(expiresAt), refreshToken };
  }
}
