import { describeRetention } from '../../audit/retention/status.js';
import type { DaemonStatus } from '../../control/schema.js';
import type { DoctorFinding } from './finding.js';

export function* checkAudit({ auditProblem, retention }: DaemonStatus): Generator<DoctorFinding> {
  if (auditProblem !== undefined) {
    yield {
      check: 'audit',
      status: 'failure',
      message: `The last write failed: ${auditProblem}`,
      fix: 'Remove the cause. The next call that is recorded clears this.',
    };
  }
  if (retention?.problem !== undefined) {
    yield {
      check: 'audit',
      status: 'warning',
      message: `Retention is held up: ${describeRetention(retention)}.\n${retention.problem}`,
      fix: 'Remove the cause. The log grows until then.',
    };
  }
}
