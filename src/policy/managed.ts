/** An administrator's policy, above the user's. Each judges alone, and the stricter verdict holds. */
import type { Policy } from './compile.js';
import type { PolicyDecision } from './decide.js';
import { DECISIONS, type Decision } from './schema.js';

export const MANAGED_POLICY_REASON = 'managed-policy';

export interface ManagedPolicy {
  readonly policy: Policy;
  /** The administrator's name for the server. The user's could be anything. */
  readonly server: string;
}

/** Nothing in `own` can loosen the result: not an `allow`, a default, or a simulated mode. */
export function withManagedPolicy(own: Policy, ceiling: ManagedPolicy): Policy {
  const cap = (below: Policy, policy: Policy): Policy => ({
    default: below.default,
    rules: below.rules,
    needs: new Set([...below.needs, ...policy.needs]),
    managed: [{ ...ceiling, policy }, ...(below.managed ?? [])],
  });
  const { simulated: trial } = ceiling.policy;
  const capped = cap(own, ceiling.policy);
  return (own.simulated ?? trial)
    ? { ...capped, simulated: cap(own.simulated ?? own, trial ?? ceiling.policy) }
    : capped;
}

export function stricterDecision(one: Decision, other: Decision): Decision {
  return DECISIONS.indexOf(one) <= DECISIONS.indexOf(other) ? one : other;
}

export function stricterVerdict(own: PolicyDecision, managed: PolicyDecision): PolicyDecision {
  const decision = stricterDecision(own.decision, managed.decision);
  const hasNoSay = decision === 'allow' && managed.rules.length === 0;
  if (managed.decision !== decision || hasNoSay) {
    return own;
  }
  const agreeing = own.decision === decision ? [managed, own] : [managed];
  const reasons = agreeing.flatMap((each) => each.reasons);
  return {
    decision,
    rules: agreeing.flatMap((each) => each.rules),
    reasons: [...new Set(decision === 'allow' ? reasons : [MANAGED_POLICY_REASON, ...reasons])],
  };
}
