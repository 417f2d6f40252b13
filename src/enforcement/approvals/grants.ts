import { ExpiryTracker } from '../../platform/clock.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import type { GrantScope, ApprovalRequest, ApprovalDecision } from './approval-request.js';

export interface StandingGrant extends GrantScope {
  readonly id: string;
  readonly expiresAt: number | null;
  /** The decision that made it. */
  readonly decision: ApprovalDecision;
}

type Row = Omit<StandingGrant, 'agentVerified' | 'decision'> & {
  agentVerified: number;
  decision: string;
};

/** Standing answers to `ask`. They are consulted only then, so one never beats a `deny`. */
export class GrantStore {
  private readonly writer: DatabaseWriter;
  private readonly expiries: ExpiryTracker;

  constructor(
    private readonly database: Database,
    now: () => number,
  ) {
    this.writer = new DatabaseWriter(database);
    this.expiries = new ExpiryTracker(now);
  }

  /** Those in force, oldest first. */
  list(): StandingGrant[] {
    const select = this.database.prepare<[], Row>(
      `SELECT id, agent, agent_verified AS agentVerified, project, server, method, tool,
              expires_at AS expiresAt, ruling AS decision
       FROM grants ORDER BY rowid`,
    );
    const all = select.all().map((row) => ({
      ...row,
      agentVerified: row.agentVerified === 1,
      // Only `add` writes this column.
      decision: JSON.parse(row.decision) as ApprovalDecision,
    }));
    const expired = all.filter((grant) => this.hasExpired(grant));
    expired.forEach(({ id }) => this.discard(id));
    return all.filter((grant) => !expired.includes(grant));
  }

  find(scope: GrantScope): StandingGrant | undefined {
    return this.list().find((grant) => grantCovers(grant, scope));
  }

  add(grant: StandingGrant): void {
    const insert = this.database.prepare<[Row]>(
      `INSERT INTO grants VALUES
       (@id, @agent, @agentVerified, @project, @server, @method, @tool, @expiresAt, @decision)`,
    );
    const agentVerified = Number(grant.agentVerified);
    const decision = JSON.stringify(grant.decision);
    this.writer.write(() => insert.run({ ...grant, agentVerified, decision }));
    // This starts to count the new grant's time.
    this.list();
  }

  remove(id: string): void {
    this.writer.write(() => this.delete(id));
  }

  private hasExpired({ id, expiresAt, decision }: StandingGrant): boolean {
    return expiresAt !== null && this.expiries.hasExpired(id, Date.parse(decision.time), expiresAt);
  }

  /** An expired grant is deleted, or a clock that is set back would bring it to life. */
  private discard(id: string): void {
    try {
      this.writer.writeWithoutWaiting(() => this.delete(id));
    } catch {
      // The next listing tries again.
    }
  }

  private delete(id: string): void {
    this.database.prepare('DELETE FROM grants WHERE id = ?').run(id);
  }
}

/** Anyone can claim a name over stdio, so a claim does not inherit what a token was granted. */
export function grantCovers(grant: GrantScope, scope: GrantScope): boolean {
  const fields = ['agent', 'agentVerified', 'server', 'method', 'tool'] as const;
  const isInProject = grant.project === null || grant.project === scope.project;
  return isInProject && fields.every((field) => grant[field] === scope[field]);
}

/** A grant does not say who sends the call, so one for a server's `tools/call` would cover the agent's. */
export function isMethodFromWrongSide({ method, from }: ApprovalRequest): boolean {
  return from === 'agent'
    ? method === 'sampling/createMessage'
    : ['tools/call', 'prompts/get', 'resources/read'].includes(method);
}
