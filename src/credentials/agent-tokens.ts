import { hash, randomBytes, randomUUID } from 'node:crypto';
import { Chain } from '../store/chain.js';
import type { Database, Statement } from '../store/database.js';
import { Writer } from '../store/writer.js';

/** A token cannot be made, or revoked, as it was asked for. */
export class TokenRefused extends Error {}

/** Times are milliseconds since the epoch. */
export interface Agent {
  /** This token's identity. A name can be used again; an id never is. */
  id: string;
  name: string;
  /** Undefined means all servers. */
  servers: string[] | undefined;
  createdAt: number;
  expiresAt: number | undefined;
  revokedAt: number | undefined;
}

export interface TokenLimits {
  servers?: string[];
  expiresInMs?: number;
}

interface Row {
  id: string;
  name: string;
  servers: string | null;
  created_at: number;
  expires_at: number | null;
  revoked_at: number | null;
}

const PREFIX = 'mcpfw_';
/** A whole token has 43 characters after its prefix. One that lost its end is masked too. */
const TOKEN = new RegExp(`${PREFIX}[\\w-]{20,43}`, 'g');
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.@-]{0,63}$/u;
const LATEST_EXPIRY = Date.UTC(9999, 11, 31);

export function maskAgentTokens(text: string): string {
  return text.replace(TOKEN, `${PREFIX}[masked]`);
}

export function agentStatus(agent: Agent, now: number): 'active' | 'expired' | 'revoked' {
  if (agent.revokedAt !== undefined) {
    return 'revoked';
  }
  return agent.expiresAt !== undefined && agent.expiresAt <= now ? 'expired' : 'active';
}

/** Nothing is cached here, so a change that another process makes counts at once. */
export class AgentTokens {
  private readonly database: Database;
  private readonly now: () => number;
  private readonly writer: Writer;
  private readonly chain: Chain;
  private readonly selectByHash: Statement<[string], Row>;
  private readonly selectById: Statement<[string], Row>;

  constructor(database: Database, options: { now?: () => number } = {}) {
    this.database = database;
    this.now = options.now ?? Date.now;
    this.writer = new Writer(database);
    this.chain = new Chain(database);
    this.selectByHash = database.prepare('SELECT * FROM agent_tokens WHERE token_hash = ?');
    this.selectById = database.prepare('SELECT * FROM agent_tokens WHERE id = ?');
  }

  /** The token is returned this once: only its hash is kept. */
  add(name: string, limits: TokenLimits = {}): { token: string; agent: Agent } {
    const agent = newAgent(name, limits, this.now());
    const token = PREFIX + randomBytes(32).toString('base64url');

    this.writer.write(() => {
      if (this.named(name).some((other) => this.isLive(other))) {
        throw new TokenRefused(
          `The agent "${name}" already has a token. Choose another name, ` +
            `or first run: mcp-firewall agents revoke ${name}`,
        );
      }
      this.insert(agent, token);
      this.record('agents/add', agent, `Created a token for ${name}.`);
    });
    return { token, agent };
  }

  /** Every token ever made, oldest first. */
  list(): Agent[] {
    const rows = this.database.prepare<[], Row>('SELECT * FROM agent_tokens ORDER BY rowid').all();
    return rows.map(toAgent);
  }

  /** Returns the name's newest token. Revoking it a second time changes nothing. */
  revoke(name: string): Agent {
    return this.writer.write(() => {
      // Expired tokens too: a clock that is set back would bring them to life.
      for (const agent of this.named(name).filter(({ revokedAt }) => revokedAt === undefined)) {
        this.database
          .prepare('UPDATE agent_tokens SET revoked_at = ? WHERE id = ?')
          .run(this.now(), agent.id);
        this.record('agents/revoke', agent, `Revoked the token of ${name}.`);
      }

      const newest = this.named(name).at(-1);
      if (newest === undefined) {
        throw new TokenRefused(
          `There is no agent named ${quote(name)}. To see the names, run: mcp-firewall agents list`,
        );
      }
      return newest;
    });
  }

  /** Undefined if the token is unknown, expired or revoked. */
  authenticate(token: string): Agent | undefined {
    const row = this.selectByHash.get(hashToken(token));
    const agent = row && toAgent(row);
    return agent && this.isLive(agent) ? agent : undefined;
  }

  isActive(id: string): boolean {
    const row = this.selectById.get(id);
    return row !== undefined && this.isLive(toAgent(row));
  }

  private isLive(agent: Agent): boolean {
    return agentStatus(agent, this.now()) === 'active';
  }

  private named(name: string): Agent[] {
    return this.list().filter((agent) => agent.name === name);
  }

  private insert(agent: Agent, token: string): void {
    const servers = agent.servers ? JSON.stringify(agent.servers) : null;
    this.database
      .prepare(
        `INSERT INTO agent_tokens (id, name, token_hash, servers, created_at, expires_at)
         VALUES (?, ?, ?, ?, ?, ?)`,
      )
      .run(agent.id, agent.name, hashToken(token), servers, agent.createdAt, agent.expiresAt);
  }

  /** Runs in the transaction of the change: no record, no change. */
  private record(method: string, agent: Agent, detail: string): void {
    const { id, name, servers = null, expiresAt } = agent;
    const expires = expiresAt === undefined ? null : new Date(expiresAt).toISOString();
    this.chain.append({
      kind: 'token',
      time: this.now(),
      agent: name,
      method,
      arguments: maskAgentTokens(JSON.stringify({ id, name, servers, expiresAt: expires })),
      decision: 'allow',
      outcome: 'ok',
      detail,
    });
  }
}

function newAgent(name: string, { servers, expiresInMs }: TokenLimits, now: number): Agent {
  if (!NAME.test(name) || maskAgentTokens(name) !== name) {
    throw new TokenRefused(
      `${quote(name)} cannot be an agent's name. Use up to 64 letters, digits and "_.@-", ` +
        'starting with a letter or a digit.',
    );
  }
  const expiresAt = expiresInMs === undefined ? undefined : now + Math.ceil(expiresInMs);
  if (expiresAt !== undefined && !(expiresAt > now && expiresAt <= LATEST_EXPIRY)) {
    throw new TokenRefused(
      'A token must expire in the future, and before the year 10000. Try 30d.',
    );
  }
  return {
    id: randomUUID(),
    name,
    servers: servers && [...new Set(servers)],
    createdAt: now,
    expiresAt,
    revokedAt: undefined,
  };
}

/** 256 random bits cannot be guessed, so a salt or a slow hash would add nothing. */
function hashToken(token: string): string {
  return hash('sha256', token);
}

/** People paste a token where a name belongs. */
function quote(name: string): string {
  return JSON.stringify(maskAgentTokens(name));
}

function toAgent(row: Row): Agent {
  return {
    id: row.id,
    name: row.name,
    // Only `add` writes this column.
    servers: row.servers === null ? undefined : (JSON.parse(row.servers) as string[]),
    createdAt: row.created_at,
    expiresAt: row.expires_at ?? undefined,
    revokedAt: row.revoked_at ?? undefined,
  };
}
