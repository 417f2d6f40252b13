import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { AuditLog, NewRecord } from '../../audit/audit-log.js';
import type { Database } from '../../store/database.js';
import type { KillSwitch } from '../kill-switch.js';
import {
  describeGrantScope,
  type Actor,
  type ApprovalAnswer,
  type ApprovalRequest,
  type ApprovalDecision,
} from './approval-request.js';
import { grantCovers, GrantStore, isSentInWrongDirection, type StandingGrant } from './grants.js';
import { ApprovalInbox, type ApprovalOutcome, type PendingApproval } from './inbox.js';

const BRIEF_GRANT_MS = 15 * 60_000;
const SCOPE_WORDS = {
  once: 'once',
  '15m': 'for 15 minutes',
  project: 'for this project',
  always: 'always',
};

export interface ApprovalServiceOptions {
  readonly database: Database;
  readonly blockade: KillSwitch;
  readonly audit: AuditLog;
  /** Masks the secrets in text for the log. */
  readonly mask: (text: string) => string;
  readonly now: () => number;
}

/** The approval or grant is gone, or cannot be answered in this way. */
export class ApprovalConflictError extends Error {}

/** Where calls wait for a person, and where a person answers, grants and blocks. */
export class ApprovalService {
  readonly events = new EventEmitter<{ approvals: []; arrival: [PendingApproval] }>();
  readonly inbox: ApprovalInbox;
  private readonly standing: GrantStore;
  private readonly blockade: KillSwitch;
  /** The approvals whose answer is being recorded, so that a second answer cannot cross it. */
  private readonly answering = new Set<string>();
  /** How often the user has blocked. An unblock that began before the last time is out of date. */
  private blocks = 0;
  private readonly now: () => number;

  constructor(private readonly options: ApprovalServiceOptions) {
    const { database, blockade, now } = options;
    this.now = now;
    this.standing = new GrantStore(database, now);
    this.blockade = blockade;
    this.inbox = new ApprovalInbox(now, {
      onChange: () => this.events.emit('approvals'),
      onArrival: (item) => this.events.emit('arrival', item),
    });
  }

  get isBlocked(): boolean {
    return this.blockade.isOn;
  }

  get grants(): StandingGrant[] {
    return this.standing.list();
  }

  request(
    question: ApprovalRequest,
    holdMs: number,
    signal: AbortSignal,
  ): Promise<ApprovalOutcome> {
    const ruling =
      this.inbox.takeLateDecision(question) ??
      (canCreateGrant(question) ? this.standing.find(question)?.ruling : undefined);
    return ruling
      ? Promise.resolve({ kind: 'ruled', ruling })
      : this.inbox.hold(question, holdMs, signal);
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
  async answer(id: string, answer: ApprovalAnswer, actor: Actor): Promise<void> {
    const { request: question } = this.find(id);
    const scope = answer.decision === 'allow' ? answer.scope : undefined;
    if (scope === 'project' && question.project === null) {
      throw new ApprovalConflictError(
        'An agent that connects over HTTP names no project. Choose another scope.',
      );
    }
    const why = scope && scope !== 'once' ? whyOnlyOnce(question) : undefined;
    if (why !== undefined) {
      throw new ApprovalConflictError(`${why}, so it can be allowed only once.`);
    }
    const grant = scope && scope !== 'once' ? randomBytes(5).toString('hex') : undefined;
    const ruling = { id, ...answer, ...actor, time: new Date(this.now()).toISOString(), grant };
    const what = describeGrantScope(question);
    const said = scope ? `allowed ${what} ${SCOPE_WORDS[scope]}` : `denied ${what}`;

    this.answering.add(id);
    try {
      await this.options.audit.append({
        ...this.recordOf(`approvals/${answer.decision}`, answer.decision, actor, said),
        approval: ruling,
      });
    } finally {
      this.answering.delete(id);
    }
    if (grant) {
      const project = scope === 'project' ? question.project : null;
      const expiresAt = scope === '15m' ? this.now() + BRIEF_GRANT_MS : null;
      this.grant({ ...question, id: grant, project, expiresAt, ruling });
    }
    this.inbox.decide(id, ruling);
  }

  /** Taking a right away does not wait for the log. */
  async revoke(id: string, actor: Actor): Promise<void> {
    const grant = this.grants.find((each) => each.id === id);
    if (!grant) {
      throw new ApprovalConflictError('There is no such grant: it was revoked, or has expired.');
    }
    this.standing.remove(id);
    const said = `revoked the grant ${id} of ${describeGrantScope(grant)}`;
    await this.options.audit.appendEventually(this.recordOf('grants/revoke', 'deny', actor, said));
  }

  /** Takes effect at once, and succeeds even while the database cannot be written. */
  async block(actor: Actor): Promise<void> {
    this.blocks += 1;
    const isStored = this.blockade.raise();
    this.inbox.clear();
    await this.options.audit.appendEventually(
      this.recordOf('firewall/block', 'deny', actor, 'blocked every call'),
    );
    if (!isStored) {
      throw new Error(
        "Every call is blocked now, but a restart would lift the block, because the firewall's " +
          'home cannot be written. Check its permissions and free space, and block again.',
      );
    }
  }

  async unblock(actor: Actor): Promise<void> {
    const { blocks } = this;
    await this.options.audit.append(
      this.recordOf('firewall/unblock', 'allow', actor, 'lifted the block'),
    );
    if (blocks !== this.blocks) {
      throw new ApprovalConflictError(
        'Every call was blocked again meanwhile, so the block stays.',
      );
    }
    this.blockade.lift();
  }

  /** What else is waiting for the same thing has its answer too. */
  private grant(grant: StandingGrant): void {
    this.standing.add(grant);
    for (const { id, request: question } of this.inbox.items) {
      if (grantCovers(grant, question) && canCreateGrant(question) && !this.answering.has(id)) {
        this.inbox.decide(id, grant.ruling);
      }
    }
  }

  private recordOf(
    method: string,
    decision: ApprovalAnswer['decision'],
    { by, via }: Actor,
    said: string,
  ): NewRecord {
    const detail = this.options.mask(`${by} ${said}, in the ${via}.`);
    return { kind: 'approval', method, decision, detail, outcome: 'ok' };
  }
}

export function canCreateGrant(question: ApprovalRequest): boolean {
  return whyOnlyOnce(question) === undefined;
}

function whyOnlyOnce(question: ApprovalRequest): string | undefined {
  if (isSentInWrongDirection(question)) {
    return 'This method is meant to go the other way';
  }
  if (question.findings.length > 0) {
    return 'A guard asks about this call';
  }
  return question.mayBeRemembered ? undefined : 'The config forbids remembering this answer';
}
