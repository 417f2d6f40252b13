import type { Grounds } from '../audit/record.js';
import { MANAGED } from '../policy/ceiling.js';
import type { Verdict } from '../policy/decide.js';
import type { ApprovalDecision } from './approvals/approval-request.js';
import type { Subject } from './call.js';
import type { GuardFinding } from './guards/guard.js';
import { quote, Refusal, type Reason } from './refusal.js';

/** What the rules said of a message, and what a person said if they asked for one. */
export interface AuthorizationDecision extends Verdict {
  readonly approval?: ApprovalDecision;
  readonly grounds?: Grounds;
  /** What the guards have against it. Their codes are among the reasons. */
  readonly findings?: readonly GuardFinding[];
  /** What the decision services have against it, in sentences. */
  readonly remarks?: readonly string[];
}

/** A refusal that the rules or a person decided on. `sequel` follows the name of what was refused. */
export class DenialError extends Refusal {
  constructor(
    reason: Reason,
    readonly judgement: AuthorizationDecision,
    { server, from, message, tool }: Subject,
    sequel: string,
  ) {
    const what = tool === undefined ? quote(message.method) : `The tool ${quote(tool)}`;
    super(reason, `${what} ${from === 'agent' ? 'on' : 'from'} server "${server}" ${sequel}`);
  }
}

export const NO_RETRY = 'Do not retry it or work around it.';

export function nameRules(rules: readonly string[]): string {
  return `the ${rules.length === 1 ? 'rule' : 'rules'} ${rules.map(quote).join(', ')}`;
}

export function deniedByRules(
  verdict: AuthorizationDecision,
  subject: Subject,
  doubts: readonly string[] = [],
): DenialError {
  const { rules } = verdict;
  const why =
    rules.length > 0
      ? `by ${nameRules(rules)}`
      : 'because no rule allows it and the default is deny';
  const remedy = verdict.reasons.includes(MANAGED)
    ? "only their company's administrator can change this"
    : "they can change the rules in the firewall's config.yaml";
  const advice = `If it is needed, tell the person: ${remedy}, and "mcp-firewall log" shows this decision.`;
  return new DenialError(
    'denied-by-policy',
    verdict,
    subject,
    [`was refused ${why}.`, ...doubts, NO_RETRY, advice].join(' '),
  );
}

export function withFindings(
  judgement: AuthorizationDecision,
  findings: readonly GuardFinding[],
): AuthorizationDecision {
  const reasons = [...new Set(findings.map(({ code }) => code)), ...judgement.reasons];
  return { ...judgement, reasons, findings };
}

export function deniedByGuards(
  judgement: AuthorizationDecision,
  findings: readonly GuardFinding[],
  subject: Subject,
  fate = 'was refused',
): DenialError {
  const denying = findings.filter(({ mode }) => mode === 'deny');
  const guards = [...new Set(denying.map(({ guard }) => `guards.${guard}`))].join(' and ');
  const sequel = `${fate} by ${guards}. ${denying.map(({ text }) => text).join(' ')}`;
  return new DenialError('denied-by-guard', withFindings(judgement, findings), subject, sequel);
}

export function identityNeeded(subject: Subject, { message }: Error): DenialError {
  const verdict: Verdict = { decision: 'deny', rules: [], reasons: ['identity-needed'] };
  return new DenialError('sign-in-needed', verdict, subject, `was refused. ${message}`);
}

export function unknownTask(subject: Subject): DenialError {
  const verdict: Verdict = { decision: 'deny', rules: [], reasons: ['task-origin-unknown'] };
  return new DenialError(
    'denied-by-policy',
    verdict,
    subject,
    "was refused: the firewall does not know which call started this task, so it cannot apply the rules to the task's result. " +
      'That happens after a restart. The task may have run. If it is safe to repeat, make the call again.',
  );
}

export function blocked(subject: Subject): DenialError {
  const verdict: Verdict = { decision: 'deny', rules: [], reasons: ['blocked'] };
  return new DenialError(
    'blocked',
    verdict,
    subject,
    `was refused: the person has blocked every call. ${NO_RETRY}`,
  );
}
