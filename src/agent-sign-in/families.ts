import { AgentAccess } from '../credentials/agent-access.js';
import { hashToken, newToken, PREFIX, type Agent } from '../credentials/agent-tokens.js';
import { Writer } from '../store/writer.js';
import type { AgreedCode } from './codes.js';
import type { SignInServices } from './services.js';

/** The prefix and 132 random bits. The 124 that follow change with each token. */
const FAMILY_LENGTH = PREFIX.length + 22;

export interface TokenPair {
  readonly accessToken: string;
  readonly accessTokenExpiresAt: Date;
  readonly refreshToken: string;
}

/**
 * The tokens of agents that have signed in. All refresh tokens of one sign-in begin alike, so one
 * row is enough to know any earlier one when it comes back. Only hashes are stored.
 */
export class Families {
  private readonly writer: Writer;
  private readonly access: AgentAccess;

  constructor(private readonly services: SignInServices) {
    this.writer = new Writer(services.database);
    this.access = new AgentAccess(services.tokens, services.config);
  }

  found({ signIn, terms: { name, servers } }: AgreedCode): { agent: Agent; pair: TokenPair } {
    const { tokens, config } = this.services;
    const expiresInMs = config.current.agent_sign_in.sign_in_lifetime;
    return this.writer.write(() => {
      const agent = tokens.enrol(name, { servers, expiresInMs }, signIn);
      return { agent, pair: this.issue(agent, newToken()) };
    });
  }

  /** The active agent that has, or once had, this refresh token. */
  ownerOf(refreshToken: string): Agent | undefined {
    const family = this.familyOf(refreshToken);
    return family && this.access.findActive(family.agentId);
  }

  /** If the token was used before, two parties have it, and the sign-in ends for both. */
  rotate(agent: Agent, refreshToken: string): TokenPair | undefined {
    return this.writer.write(() => {
      if (this.familyOf(refreshToken)?.newestHash === hashToken(refreshToken)) {
        const family = refreshToken.slice(0, FAMILY_LENGTH);
        return this.issue(agent, family + newToken().slice(FAMILY_LENGTH));
      }
      const detail = `A refresh token of ${agent.name} was used twice, and may be stolen. Its sign-in is ended.`;
      this.services.tokens.revokeOne(agent, detail, 'refresh-token-reused');
      return undefined;
    });
  }

  /** The agent of an access token or a refresh token, even while the settings keep it out. */
  holderOf(token: string): Agent | undefined {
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
      .get(hashToken(token.slice(0, FAMILY_LENGTH)));
  }

  /** Earlier access tokens run out by themselves: requests that carry one may be on their way. */
  private issue({ id }: Agent, refreshToken: string): TokenPair {
    const { database, config } = this.services;
    const accessToken = newToken();
    const now = Date.now();
    const expiresAt = now + Math.ceil(config.current.agent_sign_in.access_token_lifetime);
    database.prepare('DELETE FROM agent_access_tokens WHERE expires_at <= ?').run(now);
    database
      .prepare('INSERT INTO agent_access_tokens VALUES (?, ?, ?)')
      .run(hashToken(accessToken), id, expiresAt);
    database
      .prepare('INSERT OR REPLACE INTO agent_refresh_tokens VALUES (?, ?, ?)')
      .run(hashToken(refreshToken.slice(0, FAMILY_LENGTH)), hashToken(refreshToken), id);
    return { accessToken, accessTokenExpiresAt: new Date(expiresAt), refreshToken };
  }
}
