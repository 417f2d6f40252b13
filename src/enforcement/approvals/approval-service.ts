import { randomBytes } from 'node:crypto';
import type { AuditLog } from '../../audit/audit-log.js';
import type { NewAuditRecord } from '../../audit/record.js';
import type { Redactor } from '../../credentials/redaction/redactor.js';
import type { Database } from '../../platform/database/database.js';
import {
  describeGrantScope,
  type ActingUser,
  type ApprovalAnswer,
  type ApprovalDecision,
  type ApprovalRequest,
} from './approval-request.js';
import { grantCovers, GrantStore, isMethodFromWrongSide, type StandingGrant } from './grants.js';
import { ApprovalInbox, type ApprovalOutcome, type PendingApproval } from './inbox.js';

const BRIEF_GRANT_MS = 15 * 60_000;
const SCOPE_WORDS = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for this project',
  always: 'always',
};

/** The approval or grant is gone, or cannot be answered in this way. */
export class ApprovalConflictError extends Error {}

/** Holds calls until the user answers, and keeps the standing grants that answers create. */
export class ApprovalService {
  readonly inbox: ApprovalInbox;
  private readonly store: GrantStore;
  /** The approvals whose answer is being recorded, so that a second answer cannot cross it. */
  private readonly answering = new Set<string>();

  constructor(
    database: Database,
    private readonly log: UserActionLog,
    private readonly now: () => number,
  ) {
    this.store = new GrantStore(database, now);
    this.inbox = new ApprovalInbox(now);
  }

  get grants(): StandingGrant[] {
    return this.store.list();
  }

  /** Answers from an earlier decision or a standing grant, or else holds the call for `holdMs`. */
  request(
    request: ApprovalRequest,
    holdMs: number,
    signal: AbortSignal,
    explain?: () => string,
  ): Promise<ApprovalOutcome> {
    const decision =
      this.inbox.takeLateDecision(request) ??
      (canCreateGrant(request) ? this.store.find(request)?.decision : undefined);
    return decision
      ? Promise.resolve({ kind: 'decided', decision })
      : this.inbox.hold({ ...request, explanation: explain?.() }, holdMs, signal);
  }

  find(id: string): PendingApproval {
    const item = this.inbox.items.find((each) => each.id === id);
    if (!item || this.answering.has(id)) {
      throw new ApprovalConflictError(
        'That approval is not open: it was answered or withdrawn, or has expired.',
      );
    }
    return item;
  }

  /** The answer is in the log before it takes effect. */
  async answer(id: string, answer: ApprovalAnswer, actor: ActingUser): Promise<void> {
    const { request } = this.find(id);
    const scope = answer.decision === 'allow' ? answer.scope : undefined;
    if (scope === 'project' && request.project === null) {
      throw new ApprovalConflictError(
        'This call has no project, as an agent that connects over HTTP reports none. Choose another scope.',
      );
    }
    const why = scope && scope !== 'once' ? whyOnlyOnce(request) : undefined;
    if (why !== undefined) {
      throw new ApprovalConflictError(`${why}, so it can be allowed only once.`);
    }
    const grant = scope && scope !== 'once' ? randomBytes(5).toString('hex') : undefined;
    const decision = { id, ...answer, ...actor, time: new Date(this.now()).toISOString(), grant };
    const what = describeGrantScope(request);
    const said = scope ? `allowed ${what} ${SCOPE_WORDS[scope]}` : `denied ${what}`;

    this.answering.add(id);
    try {
      await this.log.recordBefore(`approvals/${answer.decision}`, actor, said, decision);
    } finally {
      this.answering.delete(id);
    }
    if (grant) {
      const project = scope === 'project' ? request.project : null;
      const expiresAt = scope === '15m' ? this.now() + BRIEF_GRANT_MS : null;
      this.grant({ ...request, id: grant, project, expiresAt, decision });
    }
    this.inbox.decide(id, decision);
  }

  /** Taking a right away does not wait for the log. */
  async revoke(id: string, actor: ActingUser): Promise<void> {
    const grant = this.grants.find((each) => each.id === id);
    if (!grant) {
      throw new ApprovalConflictError('There is no such grant: it was revoked, or has expired.');
    }
    this.store.remove(id);
    const said = `revoked the grant ${id} of ${describeGrantScope(grant)}`;
    await this.log.recordAfter('grants/revoke', actor, said);
  }

  /** Stores the grant, and allows the waiting calls that it covers. */
  private grant(grant: StandingGrant): void {
    this.store.add(grant);
    for (const { id, request } of this.inbox.items) {
      if (grantCovers(grant, request) && canCreateGrant(request) && !this.answering.has(id)) {
        this.inbox.decide(id, grant.decision);
      }
    }
  }
}

export function canCreateGrant(request: ApprovalRequest): boolean {
  return whyOnlyOnce(request) === undefined;
}

function whyOnlyOnce(request: ApprovalRequest): string | undefined {
  if (isMethodFromWrongSide(request)) {
    return 'MCP does not define this method in this direction';
  }
  if (request.findings.length > 0) {
    return 'A guard asks about this call';
  }
  return request.mayBeRemembered ? undefined : 'The config forbids remembering this answer';
}

/** Records the user's answers, revocations and blocks. `did` continues "NAME …, in the window". */
export class UserActionLog {
  constructor(
    private readonly audit: AuditLog,
    private readonly redactor: Redactor,
  ) {}

  /** For an action that must not take effect without its record. Rejects if that cannot be written. */
  async recordBefore(
    method: string,
    actor: ActingUser,
    did: string,
    approval?: ApprovalDecision,
  ): Promise<void> {
    const decision = approval?.decision ?? 'allow';
    await this.audit.append({ ...this.describe(method, actor, did), decision, approval });
  }

  /** For an action that takes a right away, and so does not wait for the database. Never rejects. */
  recordAfter(method: string, actor: ActingUser, did: string): Promise<void> {
    return this.audit.appendEventually({ ...this.describe(method, actor, did), decision: 'deny' });
  }

  private describe(
    method: string,
    { by, via }: ActingUser,
    did: string,
  ): Omit<NewAuditRecord, 'decision'> {
    const detail = this.redactor.mask(`${by} ${did}, in the ${via}.`);
    return { kind: 'approval', method, detail, outcome: 'ok' };
  }
}
