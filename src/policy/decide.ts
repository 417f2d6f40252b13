import { WorkBudget } from './budget.js';
import type { Policy, CompiledRule } from './compile.js';
import { UNKNOWN_FACT, type PolicyFacts } from './facts.js';
import { stricterDecision, stricterVerdict } from './managed.js';
import { isProtocolMessage } from './protocol-messages.js';
import { ruleIndexFor } from './rule-index.js';
import { DECISIONS, type Decision } from './schema.js';
import { combineTristate } from './tristate.js';

export type { Policy } from './compile.js';
export type { PolicyFacts, PolicyIdentity } from './facts.js';
export { isProtocolMessage } from './protocol-messages.js';

export interface PolicyDecision {
  readonly decision: Decision;
  /** The matching rules of the deciding kind. Empty when the default or housekeeping decided. */
  readonly rules: string[];
  readonly reasons: string[];
  /** What would have been decided, where the simulated rules would have had a say. */
  readonly simulated?: PolicyDecision;
}

export function evaluatePolicy(policy: Policy, given: PolicyFacts): PolicyDecision {
  const facts = given.budget ? given : { ...given, budget: new WorkBudget() };
  const verdict = evaluateWithManaged(policy, facts);
  const simulated = policy.simulated && evaluateWithManaged(policy.simulated, facts);
  const differs =
    simulated &&
    (simulated.decision !== verdict.decision || simulated.rules.length !== verdict.rules.length);
  return differs ? { ...verdict, simulated } : verdict;
}

/** Every decision that the message could get, whatever the facts that are not known. */
export function possibleDecisions(policy: Policy, facts: PolicyFacts): Decision[] {
  return (policy.managed ?? []).reduce(
    (below, { policy: managed, server }) => {
      const above = possibleByOwnRules(managed, { ...facts, server });
      const results = below.flatMap((one) => above.map((other) => stricterDecision(one, other)));
      return DECISIONS.filter((decision) => results.includes(decision));
    },
    possibleByOwnRules(policy, facts),
  );
}

function possibleByOwnRules(policy: Policy, facts: PolicyFacts): Decision[] {
  const possible = new Set<Decision>();
  for (const decision of DECISIONS) {
    const truth = combineTristate(policy.rules[decision], true, (rule) =>
      rule.matches(facts, matchesWhenInDoubt(decision)),
    );
    if (truth !== false) {
      possible.add(decision);
    }
    if (truth) {
      return [...possible];
    }
    if (decision === 'deny' && passesAsHousekeeping(facts)) {
      return [...possible.add('allow')];
    }
  }
  return [...possible.add(policy.default)];
}

/** Whether a call would be denied whatever its arguments, and whenever it came. */
export function isAlwaysDenied(policy: Policy, facts: PolicyFacts): boolean {
  return possibleDecisions(policy, { ...facts, arguments: UNKNOWN_FACT, time: undefined }).every(
    (each) => each === 'deny',
  );
}

export function matchesWhenInDoubt(decision: Decision): boolean {
  return decision !== 'allow';
}

function evaluateWithManaged(policy: Policy, facts: PolicyFacts): PolicyDecision {
  const own = evaluateOwnRules(policy, facts);
  return (
    policy.managed?.reduceRight(
      (below, { policy: managed, server }) =>
        stricterVerdict(below, evaluateOwnRules(managed, { ...facts, server })),
      own,
    ) ?? own
  );
}

function evaluateOwnRules(policy: Policy, facts: PolicyFacts): PolicyDecision {
  const shortlist = ruleIndexFor(policy, facts);
  for (const decision of DECISIONS) {
    const inDoubt = matchesWhenInDoubt(decision);
    const matching = shortlist.rules[decision].filter(
      (rule) => rule.matches(facts, inDoubt) ?? inDoubt,
    );
    if (matching.length > 0) {
      const rules = matching.map((rule) => rule.name);
      return { decision, rules, reasons: reasonsOf(matching, facts, inDoubt, true) };
    }
    if (decision === 'deny' && passesAsHousekeeping(facts)) {
      return { decision: 'allow', rules: [], reasons: ['housekeeping'] };
    }
  }
  // An allowed call that is logged as "unauthorized" would mislead.
  const { otherAllows, failures } = shortlist;
  const failed =
    policy.default === 'allow' ? [] : reasonsOf(otherAllows, facts, false, false, failures);
  return { decision: policy.default, rules: [], reasons: [`default-${policy.default}`, ...failed] };
}

function passesAsHousekeeping({ method, isNotification = false }: PolicyFacts): boolean {
  return isProtocolMessage(method, isNotification);
}

function reasonsOf(
  rules: readonly CompiledRule[],
  facts: PolicyFacts,
  inDoubt: boolean,
  matched: boolean,
  known: readonly string[] = [],
): string[] {
  const reasons = new Set(known);
  for (const rule of rules) {
    rule.addReasons(facts, inDoubt, matched, reasons);
  }
  return [...reasons].sort();
}
