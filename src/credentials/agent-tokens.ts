import { hash, randomBytes, randomUUID } from 'node:crypto';
import { ExpiryTracker } from '../platform/clock.js';
import { AuditChain } from '../platform/database/audit-chain.js';
import type { Database, SqlStatement } from '../platform/database/database.js';
import { DatabaseWriter } from '../platform/database/writer.js';

/** A request to create or revoke an agent's token is invalid. */
export class AgentTokenError extends Error {}

/** Times are milliseconds since the epoch. */
export interface RegisteredAgent {
  /** A name can be used again for a later token, but an id never is. */
  id: string;
  name: string;
  /** Undefined means all servers. */
  servers: string[] | undefined;
  createdAt: number;
  expiresAt: number | undefined;
  revokedAt: number | undefined;
  /** Undefined for an agent whose token came from `agents add`. */
  signIn: AgentOAuthGrant | undefined;
}

/** What the user consented to for an agent that signed in by OAuth. */
export interface AgentOAuthGrant {
  readonly clientId: string;
  /** The name that the client gives itself, which is not verified. */
  readonly client: string;
  readonly redirectUri: string;
  /** The server whose endpoint the tokens are for. Undefined for the aggregate endpoint. */
  readonly server?: string;
}

interface TokenLimits {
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
  sign_in: string | null;
}

export const AGENT_TOKEN_PREFIX = 'mcpfw_';
/** A whole token has 43 characters after its prefix. A truncated one is masked too. */
const TOKEN = new RegExp(`${AGENT_TOKEN_PREFIX}[\\w-]{20,43}`, 'g');
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.@-]{0,63}$/u;
const MAX_CACHED = 256;
const LATEST_EXPIRY = Date.UTC(9999, 11, 31);

export function maskAgentTokens(text: string): string {
  return text.includes(AGENT_TOKEN_PREFIX)
    ? text.replace(TOKEN, `${AGENT_TOKEN_PREFIX}[masked]`)
    : text;
}

type TokenStatus = 'active' | 'expired' | 'revoked';

export function agentTokenStatus(agent: RegisteredAgent, now: number): TokenStatus {
  if (agent.revokedAt !== undefined) {
    return 'revoked';
  }
  return agent.expiresAt !== undefined && agent.expiresAt <= now ? 'expired' : 'active';
}

/** Every lookup queries the database, so a change by another process takes effect at once. */
export class AgentTokenStore {
  private readonly database: Database;
  private readonly now: () => number;
  private readonly expiries: ExpiryTracker;
  private readonly writer: DatabaseWriter;
  private readonly chain: AuditChain;
  private readonly selectByToken: SqlStatement<[string], string>;
  private readonly selectSignedIn: SqlStatement<[string], { id: string; expiresAt: number }>;
  private readonly selectById: SqlStatement<[string], Row>;
  /** By id. Reading a whole row costs more than finding it, and only its revocation ever changes. */
  private readonly cache = new Map<string, RegisteredAgent>();

  constructor(database: Database, options: { now?: () => number } = {}) {
    this.database = database;
    this.now = options.now ?? Date.now;
    this.expiries = new ExpiryTracker(this.now);
    this.writer = new DatabaseWriter(database);
    this.chain = new AuditChain(database);
    this.selectByToken = database.prepare(
      'SELECT id FROM agent_tokens WHERE token_hash = ? AND revoked_at IS NULL',
    );
    this.selectSignedIn = database.prepare(
      `SELECT id, access.expires_at AS expiresAt
       FROM agent_access_tokens AS access JOIN agent_tokens ON id = agent_id
       WHERE access.token_hash = ? AND revoked_at IS NULL`,
    );
    this.selectByToken.pluck();
    this.selectById = database.prepare('SELECT * FROM agent_tokens WHERE id = ?');
  }

  /** The token is returned only here, since just its hash is stored. */
  add(name: string, limits: TokenLimits = {}): { token: string; agent: RegisteredAgent } {
    const agent = newAgent(name, limits, this.now());
    const token = generateAgentToken();

    this.writer.write(() => {
      if (this.named(name).some((other) => this.isActive(other))) {
        throw new AgentTokenError(
          `The agent "${name}" already has a token. Choose another name, ` +
            `or first run: mcp-firewall agents revoke ${name}`,
        );
      }
      this.insert(agent, hashAgentToken(token));
      this.record('agents/add', agent, `Created a token for ${name}.`);
    });
    return { token, agent };
  }

  /** Adds an agent that has signed in by OAuth. Its id stays the same while its tokens rotate. */
  addSignedIn(name: string, limits: TokenLimits, signIn: AgentOAuthGrant): RegisteredAgent {
    const agent = { ...newAgent(name, limits, this.now()), signIn };
    this.writer.write(() => {
      this.checkSignInName(name);
      this.insert(agent, null);
      this.record('agents/sign-in', agent, `Signed ${name} in.`);
    });
    return agent;
  }

  /** Sign-ins may share a name, since one program signs in once for each endpoint. */
  checkSignInName(name: string): void {
    checkName(name);
    if (this.named(name).some((other) => this.isActive(other) && !other.signIn)) {
      throw new AgentTokenError(`The agent "${name}" has a token of its own. Choose another name.`);
    }
  }

  /** Every token ever made, oldest first. */
  list(): RegisteredAgent[] {
    const rows = this.database.prepare<[], Row>('SELECT * FROM agent_tokens ORDER BY rowid').all();
    return rows.map(toAgent);
  }

  /** Returns the name's newest token. Revoking it a second time changes nothing. */
  revoke(name: string): RegisteredAgent {
    return this.writer.write(() => {
      // Expired tokens are revoked too, or setting the clock back would make them valid again.
      for (const agent of this.named(name)) {
        this.revokeOne(agent, `Revoked the token of ${name}.`);
      }

      const newest = this.named(name).at(-1);
      if (newest === undefined) {
        throw new AgentTokenError(
          `There is no agent named ${quote(name)}. To see the names, run: mcp-firewall agents list`,
        );
      }
      return newest;
    });
  }

  /** Does not affect other tokens of the same name. A `reason` marks the audit record as a refusal. */
  revokeOne(agent: RegisteredAgent, detail: string, reason?: string): void {
    this.writer.write(() => {
      const { changes } = this.database
        .prepare('UPDATE agent_tokens SET revoked_at = ? WHERE id = ? AND revoked_at IS NULL')
        .run(this.now(), agent.id);
      if (changes > 0) {
        this.record('agents/revoke', agent, detail, reason);
      }
    });
  }

  /** Undefined if the token is unknown, expired or revoked. */
  authenticate(token: string): RegisteredAgent | undefined {
    const digest = hashAgentToken(token);
    const id = this.selectByToken.get(digest) ?? this.findSignedIn(digest);
    const agent = id === undefined ? undefined : (this.cache.get(id) ?? this.findActive(id));
    if (!agent || !this.isUsable(agent)) {
      return undefined;
    }
    if (this.cache.size > MAX_CACHED) {
      this.cache.clear();
    }
    this.cache.set(agent.id, agent);
    return agent;
  }

  findActive(id: string): RegisteredAgent | undefined {
    const row = this.selectById.get(id);
    const agent = row && toAgent(row);
    return agent && this.isUsable(agent) ? agent : undefined;
  }

  private findSignedIn(digest: string): string | undefined {
    const found = this.selectSignedIn.get(digest);
    // An access token's time of issue is not stored, so 0 stands in for it.
    return found && !this.expiries.hasExpired(digest, 0, found.expiresAt) ? found.id : undefined;
  }

  /** Unlike `isActive`, it does not trust a clock that has been set back. */
  private isUsable(agent: RegisteredAgent): boolean {
    const { id, createdAt, expiresAt } = agent;
    return (
      this.isActive(agent) &&
      (expiresAt === undefined || !this.expiries.hasExpired(id, createdAt, expiresAt))
    );
  }

  private isActive(agent: RegisteredAgent): boolean {
    return agentTokenStatus(agent, this.now()) === 'active';
  }

  private named(name: string): RegisteredAgent[] {
    return this.list().filter((agent) => agent.name === name);
  }

  private insert(agent: RegisteredAgent, tokenHash: string | null): void {
    const signIn = agent.signIn ? JSON.stringify(agent.signIn) : null;
    const servers = agent.servers ? JSON.stringify(agent.servers) : null;
    const insert = this.database.prepare(
      `INSERT INTO agent_tokens (id, name, token_hash, sign_in, servers, created_at, expires_at)
       VALUES (?, ?, ?, ?, ?, ?, ?)`,
    );
    insert.run(agent.id, agent.name, tokenHash, signIn, servers, agent.createdAt, agent.expiresAt);
  }

  /** Runs in the change's transaction, so the change is undone if its record cannot be written. */
  private record(method: string, agent: RegisteredAgent, detail: string, reason?: string): void {
    const { id, name, servers = null, expiresAt, signIn } = agent;
    const expires = expiresAt === undefined ? null : new Date(expiresAt).toISOString();
    this.chain.append({
      kind: 'token',
      time: this.now(),
      agent: name,
      method,
      arguments: maskAgentTokens(JSON.stringify({ id, name, servers, expiresAt: expires, signIn })),
      decision: reason ? 'deny' : 'allow',
      outcome: reason ? 'refused' : 'ok',
      reasons: reason && JSON.stringify([reason]),
      detail,
    });
  }
}

function checkName(name: string): void {
  if (!NAME.test(name) || maskAgentTokens(name) !== name) {
    throw new AgentTokenError(
      `${quote(name)} cannot be an agent's name. Use up to 64 letters, digits and "_.@-", ` +
        'starting with a letter or a digit.',
    );
  }
}

function newAgent(name: string, limits: TokenLimits, now: number): RegisteredAgent {
  const { servers, expiresInMs } = limits;
  checkName(name);
  const expiresAt = expiresInMs === undefined ? undefined : now + Math.ceil(expiresInMs);
  if (expiresAt !== undefined && !(expiresAt > now && expiresAt <= LATEST_EXPIRY)) {
    throw new AgentTokenError(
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
    signIn: undefined,
  };
}

export function generateAgentToken(): string {
  return AGENT_TOKEN_PREFIX + randomBytes(32).toString('base64url');
}

/** 256 random bits cannot be guessed, so a salt or a slow hash would add nothing. */
export function hashAgentToken(token: string): string {
  return hash('sha256', token);
}

/** Masks the name, since a user may paste a token in its place. */
function quote(name: string): string {
  return JSON.stringify(maskAgentTokens(name));
}

function toAgent(row: Row): RegisteredAgent {
  return {
    id: row.id,
    name: row.name,
    // The casts hold because `insert` alone writes these columns.
    servers: row.servers === null ? undefined : (JSON.parse(row.servers) as string[]),
    signIn: row.sign_in === null ? undefined : (JSON.parse(row.sign_in) as AgentOAuthGrant),
    createdAt: row.created_at,
    expiresAt: row.expires_at ?? undefined,
    revokedAt: row.revoked_at ?? undefined,
  };
}
