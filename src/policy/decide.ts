import { WorkBudget } from './budget.js';
import { stricter, stricterVerdict } from './ceiling.js';
import type { Policy, Rule } from './compile.js';
import { UNKNOWN, type Facts } from './facts.js';
import { isHousekeeping } from './housekeeping.js';
import { DECISIONS, type Decision } from './schema.js';
import { shortlistOf } from './shortlist.js';
import { combine } from './truth.js';

export type { Policy } from './compile.js';
export type { Facts, Identity } from './facts.js';
export { isHousekeeping } from './housekeeping.js';

export interface Verdict {
  readonly decision: Decision;
  /** The matching rules of the deciding kind. Empty when the default or housekeeping decided. */
  readonly rules: string[];
  readonly reasons: string[];
  /** What would have been decided, where the simulated rules would have had a say. */
  readonly simulated?: Verdict;
}

export function decide(policy: Policy, given: Facts): Verdict {
  const facts = given.budget ? given : { ...given, budget: new WorkBudget() };
  const verdict = decideEnforced(policy, facts);
  const simulated = policy.trial && decideEnforced(policy.trial, facts);
  const differs =
    simulated &&
    (simulated.decision !== verdict.decision || simulated.rules.length !== verdict.rules.length);
  return differs ? { ...verdict, simulated } : verdict;
}

/** Every decision that the message could get, whatever the facts that are not known. */
export function possibleDecisions(policy: Policy, facts: Facts): Decision[] {
  return (policy.ceilings ?? []).reduce(
    (below, { policy: managed, server }) => {
      const above = possibleAlone(managed, { ...facts, server });
      const results = below.flatMap((one) => above.map((other) => stricter(one, other)));
      return DECISIONS.filter((decision) => results.includes(decision));
    },
    possibleAlone(policy, facts),
  );
}

function possibleAlone(policy: Policy, facts: Facts): Decision[] {
  const possible = new Set<Decision>();
  for (const decision of DECISIONS) {
    const truth = combine(policy.rules[decision], true, (rule) =>
      rule.matches(facts, inDoubtUnder(decision)),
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
export function isAlwaysDenied(policy: Policy, facts: Facts): boolean {
  return possibleDecisions(policy, { ...facts, arguments: UNKNOWN, time: undefined }).every(
    (each) => each === 'deny',
  );
}

export function inDoubtUnder(decision: Decision): boolean {
  return decision !== 'allow';
}

function decideEnforced(policy: Policy, facts: Facts): Verdict {
  const own = decideAlone(policy, facts);
  return (
    policy.ceilings?.reduceRight(
      (below, { policy: managed, server }) =>
        stricterVerdict(below, decideAlone(managed, { ...facts, server })),
      own,
    ) ?? own
  );
}

function decideAlone(policy: Policy, facts: Facts): Verdict {
  const shortlist = shortlistOf(policy, facts);
  for (const decision of DECISIONS) {
    const inDoubt = inDoubtUnder(decision);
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

function passesAsHousekeeping({ method, isNotification = false }: Facts): boolean {
  return isHousekeeping(method, isNotification);
}

function reasonsOf(
  rules: readonly Rule[],
  facts: Facts,
  inDoubt: boolean,
  matched: boolean,
  known: readonly string[] = [],
): string[] {
  const reasons = new Set(known);
  for (const rule of rules) {
    rule.explain(facts, inDoubt, matched, reasons);
  }
  return [...reasons].sort();
}
