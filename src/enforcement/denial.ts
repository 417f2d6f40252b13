/** What is decided about a call, and the errors that tell an agent of a denial. */
import type { DecisionInputs } from '../audit/record.js';
import { pluralize } from '../platform/plural.js';
import type { PolicyDecision } from '../policy/decide.js';
import { MANAGED_POLICY_REASON } from '../policy/managed.js';
import type { ApprovalDecision } from './approvals/approval-request.js';
import type { Call } from './call.js';
import type { GuardFinding } from './guards/finding.js';
import { quoteName, RefusalError, type RefusalReason } from './refusal.js';

/** The rules' decision about a call, with what each later check has added to it. */
export interface AuthorizationDecision extends PolicyDecision {
  readonly inputs?: DecisionInputs;
  /** Says why the rules ask about the call. That takes work, so it is left until someone will read it. */
  readonly explain?: () => string;
  /** Why the rules denied the call or asked about it, in sentences. */
  readonly explanation?: string;
  /** What the decision services have against the call, in sentences. */
  readonly remarks?: readonly string[];
  /** What the guards have against the call. Their codes are among the reasons. */
  readonly findings?: readonly GuardFinding[];
  readonly approval?: ApprovalDecision;
}

/** A refusal that a rule, a guard, a decision service or the user decided on. It is not a fault. */
export class DenialError extends RefusalError {
  /** `predicate` continues a sentence that starts with the name of the call. */
  constructor(
    reason: RefusalReason,
    readonly decision: AuthorizationDecision,
    { server, from, method, tool }: Call,
    predicate: string,
  ) {
    const what = tool === undefined ? quoteName(method) : `The tool ${quoteName(tool)}`;
    super(reason, `${what} ${from === 'agent' ? 'on' : 'from'} server "${server}" ${predicate}`);
  }
}

export const DO_NOT_RETRY = 'Do not retry it or work around it.';

export function describeRules(rules: readonly string[]): string {
  return `the ${pluralize(rules.length, 'rule')} ${rules.map(quoteName).join(', ')}`;
}

/** A decision to deny that no rule took part in. */
export function denyWithoutRule(...reasons: string[]): AuthorizationDecision {
  return { decision: 'deny', rules: [], reasons };
}

export function withReasons(
  decision: AuthorizationDecision,
  ...reasons: string[]
): AuthorizationDecision {
  return { ...decision, reasons: [...new Set(reasons), ...decision.reasons] };
}

/** A server is not told why, since the conditions may be about the agent or the user. */
export function explanationFor({ from }: Call, { explanation }: AuthorizationDecision): string {
  return from === 'agent' && explanation ? ` ${explanation}` : '';
}

export function deniedByRules(
  decision: AuthorizationDecision,
  call: Call,
  { needsAbsolutePath = false } = {},
): DenialError {
  const { rules, reasons } = decision;
  const why =
    rules.length > 0
      ? `by ${describeRules(rules)}`
      : 'because no rule allows it and the default is deny';
  const remedy = reasons.includes(MANAGED_POLICY_REASON)
    ? "only their company's administrator can change this"
    : "they can change the rules in the firewall's config.yaml";
  const advice = needsAbsolutePath
    ? 'Repeat the call with an absolute path.'
    : `${DO_NOT_RETRY} If it is needed, tell the user: ${remedy}, and "mcp-firewall log" shows this decision.`;
  const predicate = `was refused ${why}.${explanationFor(call, decision)} ${advice}`;
  return new DenialError('denied-by-policy', decision, call, predicate);
}

export function deniedUntilSignIn(call: Call, { message }: Error): DenialError {
  const predicate = `was refused. ${message}`;
  return new DenialError('sign-in-needed', denyWithoutRule('identity-needed'), call, predicate);
}

export function deniedUnknownTask(poll: Call): DenialError {
  const predicate =
    "was refused: the firewall does not know which call started this task, so it cannot apply the rules to the task's result. " +
    'That happens after a restart. The task may have run. If it is safe to repeat, make the call again.';
  return new DenialError(
    'denied-by-policy',
    denyWithoutRule('task-origin-unknown'),
    poll,
    predicate,
  );
}

export function deniedByKillSwitch(call: Call): DenialError {
  const predicate = `was refused: the user has blocked every call. ${DO_NOT_RETRY}`;
  return new DenialError('blocked', denyWithoutRule('blocked'), call, predicate);
}
