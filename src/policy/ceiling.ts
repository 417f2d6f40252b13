/** An administrator's policy, above the user's. Each judges alone, and the stricter verdict holds. */
import type { Policy } from './compile.js';
import type { Verdict } from './decide.js';
import { DECISIONS, type Decision } from './schema.js';

export const MANAGED = 'managed-policy';

export interface Ceiling {
  readonly policy: Policy;
  /** The administrator's name for the server. The user's could be anything. */
  readonly server: string;
}

/** Nothing in `own` can loosen the result: not an `allow`, a default, or a simulated mode. */
export function underCeiling(own: Policy, ceiling: Ceiling): Policy {
  const cap = (below: Policy, policy: Policy): Policy => ({
    default: below.default,
    rules: below.rules,
    needs: new Set([...below.needs, ...policy.needs]),
    ceilings: [{ ...ceiling, policy }, ...(below.ceilings ?? [])],
  });
  const { trial } = ceiling.policy;
  const capped = cap(own, ceiling.policy);
  return (own.trial ?? trial)
    ? { ...capped, trial: cap(own.trial ?? own, trial ?? ceiling.policy) }
    : capped;
}

export function stricter(one: Decision, other: Decision): Decision {
  return DECISIONS.indexOf(one) <= DECISIONS.indexOf(other) ? one : other;
}

export function stricterVerdict(own: Verdict, managed: Verdict): Verdict {
  const decision = stricter(own.decision, managed.decision);
  const hasNoSay = decision === 'allow' && managed.rules.length === 0;
  if (managed.decision !== decision || hasNoSay) {
    return own;
  }
  const agreeing = own.decision === decision ? [managed, own] : [managed];
  const reasons = agreeing.flatMap((each) => each.reasons);
  return {
    decision,
    rules: agreeing.flatMap((each) => each.rules),
    reasons: [...new Set(decision === 'allow' ? reasons : [MANAGED, ...reasons])],
  };
}
