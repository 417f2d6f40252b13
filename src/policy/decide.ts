import type { Policy, Rule } from './compile.js';
import type { Facts } from './facts.js';
import { isHousekeeping } from './housekeeping.js';
import { DECISIONS, type Decision } from './schema.js';

export type { Policy } from './compile.js';
export type { Facts, Identity } from './facts.js';
export { isHousekeeping } from './housekeeping.js';

export interface Verdict {
  readonly decision: Decision;
  /** The matching rules of the deciding kind. Empty when the default or housekeeping decided. */
  readonly rules: string[];
  readonly reasons: string[];
}

export function decide(policy: Policy, facts: Facts): Verdict {
  for (const decision of DECISIONS) {
    const matching = policy.rules[decision].filter((rule) => rule.matches(facts));
    if (matching.length > 0) {
      const rules = matching.map((rule) => rule.name);
      return { decision, rules, reasons: reasonsOf(matching, facts, true) };
    }
    if (decision === 'deny' && isHousekeeping(facts.method, facts.isNotification ?? false)) {
      return { decision: 'allow', rules: [], reasons: ['housekeeping'] };
    }
  }
  // An allowed call that is logged as "unauthorized" would mislead.
  const failed = policy.default === 'allow' ? [] : policy.rules.allow;
  const reasons = [`default-${policy.default}`, ...reasonsOf(failed, facts, false)];
  return { decision: policy.default, rules: [], reasons };
}

/** Whether a call would be denied whatever its arguments. No criterion reads arguments. */
export function isAlwaysDenied(policy: Policy, facts: Facts): boolean {
  return decide(policy, facts).decision === 'deny';
}

function reasonsOf(rules: readonly Rule[], facts: Facts, matched: boolean): string[] {
  const reasons = new Set<string>();
  for (const rule of rules) {
    rule.explain(facts, matched, reasons);
  }
  return [...reasons].sort();
}
