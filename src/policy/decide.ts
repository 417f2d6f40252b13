/** Evaluates a policy: `deny` rules first, then `ask`, then `allow`, and then the default. */
import { WorkBudget } from './budget.js';
import type { Policy } from './compile.js';
import { conditionLeaves } from './condition.js';
import { UNKNOWN_FACT, type PolicyFacts } from './facts.js';
import { MANAGED_POLICY_REASON, mapPolicyLayers } from './managed.js';
import { isProtocolMessage } from './protocol-messages.js';
import { ruleIndexFor } from './rule-index.js';
import { DECISIONS, matchesWhenInDoubt, type Decision } from './schema.js';
import { combineTristate } from './tristate.js';

export interface PolicyDecision {
  readonly decision: Decision;
  /** The rules that matched with this decision. Empty if no rule decided. */
  readonly rules: string[];
  readonly reasons: string[];
  /** The decision with the simulated rules enforced. Set only if they would change it. */
  readonly simulated?: PolicyDecision;
}

export function evaluatePolicy(policy: Policy, given: PolicyFacts): PolicyDecision {
  const facts = given.budget ? given : { ...given, budget: new WorkBudget() };
  const actual = evaluateLayers(policy, facts);
  const simulated = policy.simulated && evaluateLayers(policy.simulated, facts);
  const differs =
    simulated &&
    (simulated.decision !== actual.decision || simulated.rules.length !== actual.rules.length);
  return differs ? { ...actual, simulated } : actual;
}

/** Every decision that the message could get for some value of its unknown facts. */
export function possibleDecisions(policy: Policy, facts: PolicyFacts): Decision[] {
  return mapPolicyLayers(policy, facts, possibleInLayer).reduce((above, below) => {
    const results = below.flatMap((one) => above.map((other) => stricter(one, other)));
    return DECISIONS.filter((decision) => results.includes(decision));
  });
}

/** Whether a call would be denied with any arguments and at any time. */
export function isAlwaysDenied(policy: Policy, facts: PolicyFacts): boolean {
  const anyCall = { ...facts, arguments: UNKNOWN_FACT, time: undefined };
  return possibleDecisions(policy, anyCall).every((decision) => decision === 'deny');
}

/** The explanations of the indeterminate criteria on which a rule's result depends. */
export function explainIndeterminateRules(policy: Policy, facts: PolicyFacts): string[] {
  return [...new Set(mapPolicyLayers(policy, facts, explainLayer).flat())];
}

function evaluateLayers(policy: Policy, facts: PolicyFacts): PolicyDecision {
  // The layers share one work budget, which is spent from the user's policy upwards.
  let result = evaluateLayer(policy, facts);
  for (const { policy: layer, server } of policy.managed?.toReversed() ?? []) {
    result = mergeDecisions(result, evaluateLayer(layer, { ...facts, server }));
  }
  return result;
}

/** The decision of one policy, without the managed policies above it. */
export function evaluateLayer(policy: Policy, facts: PolicyFacts): PolicyDecision {
  const index = ruleIndexFor(policy, facts);
  for (const decision of DECISIONS) {
    const inDoubt = matchesWhenInDoubt(decision);
    const matching = index.rules[decision].filter(
      (rule) => rule.matches(facts, inDoubt) ?? inDoubt,
    );
    if (matching.length > 0) {
      const reasons = new Set<string>();
      matching.forEach((rule) => rule.addReasons(facts, inDoubt, true, reasons));
      return { decision, rules: matching.map((rule) => rule.name), reasons: [...reasons].sort() };
    }
    if (decision === 'deny' && isProtocolMessage(facts.method, facts.isNotification)) {
      return { decision: 'allow', rules: [], reasons: ['housekeeping'] };
    }
  }
  // An allowed call must not be logged with an "unauthorized" reason.
  if (policy.default === 'allow') {
    return { decision: 'allow', rules: [], reasons: ['default-allow'] };
  }
  const failures = new Set(index.failures);
  index.otherAllows.forEach((rule) => rule.addReasons(facts, false, false, failures));
  const reasons = [`default-${policy.default}`, ...[...failures].sort()];
  return { decision: policy.default, rules: [], reasons };
}

/** A managed policy is named only if it gives the final decision, and not for a default `allow`. */
function mergeDecisions(own: PolicyDecision, managed: PolicyDecision): PolicyDecision {
  const decision = stricter(own.decision, managed.decision);
  if (managed.decision !== decision || (decision === 'allow' && managed.rules.length === 0)) {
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

function stricter(one: Decision, other: Decision): Decision {
  return DECISIONS.indexOf(one) <= DECISIONS.indexOf(other) ? one : other;
}

function possibleInLayer(policy: Policy, facts: PolicyFacts): Decision[] {
  const possible = new Set<Decision>();
  for (const decision of DECISIONS) {
    const matches = combineTristate(policy.rules[decision], true, (rule) =>
      rule.matches(facts, matchesWhenInDoubt(decision)),
    );
    if (matches !== false) {
      possible.add(decision);
    }
    if (matches) {
      return [...possible];
    }
    if (decision === 'deny' && isProtocolMessage(facts.method, facts.isNotification)) {
      return [...possible.add('allow')];
    }
  }
  return [...possible.add(policy.default)];
}

function explainLayer(policy: Policy, facts: PolicyFacts): string[] {
  const { rules } = ruleIndexFor(policy, facts);
  return DECISIONS.flatMap((decision) => rules[decision]).flatMap(({ source, matches }) => {
    const leaves = conditionLeaves(source.block);
    const texts = leaves.flatMap(({ check }) => check.whyIndeterminate?.(facts) ?? []);
    const isDecisive =
      texts.length > 0 && (matches(facts, true) ?? true) !== (matches(facts, false) ?? false);
    return isDecisive ? texts : [];
  });
}
