import type { AuditLog, NewAuditRecord } from '../../audit/audit-log.js';
import type { Redactor } from '../../credentials/redaction/redactor.js';
import type { Actor, ApprovalDecision } from './approval-request.js';

/** Records the user's answers, revocations and blocks. `did` continues "NAME …, in the window". */
export class UserActionLog {
  constructor(
    private readonly audit: AuditLog,
    private readonly redactor: Redactor,
  ) {}

  /** For an action that must not take effect without its record. Rejects if that cannot be written. */
  async recordBefore(
    method: string,
    actor: Actor,
    did: string,
    approval?: ApprovalDecision,
  ): Promise<void> {
    const decision = approval?.decision ?? 'allow';
    await this.audit.append({ ...this.describe(method, actor, did), decision, approval });
  }

  /** For an action that takes a right away, and so does not wait for the database. Never rejects. */
  recordAfter(method: string, actor: Actor, did: string): Promise<void> {
    return this.audit.appendEventually({ ...this.describe(method, actor, did), decision: 'deny' });
  }

  private describe(
    method: string,
    { by, via }: Actor,
    did: string,
  ): Omit<NewAuditRecord, 'decision'> {
    const detail = this.redactor.mask(`${by} ${did}, in the ${via}.`);
    return { kind: 'approval', method, detail, outcome: 'ok' };
  }
}
