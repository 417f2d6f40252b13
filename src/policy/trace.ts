/** Why each rule did or did not match one message. */
import { compileCondition, compileConditionGroup, type Policy } from './compile.js';
import type { Condition, ConditionBlock, ConditionGroup } from './condition.js';
import { describeCriterion } from './describe.js';
import type { PolicyFacts } from './facts.js';
import { mapPolicyLayers } from './managed.js';
import { DECISIONS, matchesWhenInDoubt, type Decision } from './schema.js';

const OPERATOR_WORDS = { and: 'all of', or: 'any of', not: 'none of', nor: 'not all of' };

export interface RuleTraceStep {
  readonly text: string;
  /** Null when it depends on a fact that is not known. */
  readonly holds: boolean | null;
  /** Set when the value could not be judged, so that the safer answer was taken. */
  readonly isInDoubt?: boolean;
  /** Why, where the criterion can say. */
  readonly doubt?: string;
  readonly steps?: readonly RuleTraceStep[];
}

export interface RuleTrace {
  readonly name: string;
  readonly decision: Decision;
  readonly isSimulated: boolean;
  readonly matches: boolean | null;
  readonly steps: readonly RuleTraceStep[];
}

/** Managed ones first, and then the strongest. Simulated ones too. */
export function traceRules(policy: Policy, facts: PolicyFacts): RuleTrace[] {
  return mapPolicyLayers(policy, facts, traceLayer).flat();
}

function traceLayer(policy: Policy, facts: PolicyFacts): RuleTrace[] {
  return DECISIONS.flatMap((decision) =>
    (policy.simulated ?? policy).rules[decision].map(({ name, source }) => {
      const inDoubt = matchesWhenInDoubt(decision);
      const holds = compileCondition(source.block).matches(facts, inDoubt) ?? null;
      const steps = traceGroups(source.block, facts, inDoubt);
      return { name, decision, isSimulated: source.isSimulated ?? false, matches: holds, steps };
    }),
  );
}

function traceTerm(term: Condition, facts: PolicyFacts, inDoubt: boolean): RuleTraceStep {
  const holds = compileCondition(term).matches(facts, inDoubt) ?? null;
  if (!('groups' in term)) {
    const isInDoubt = (term.check.matches(facts, !inDoubt) ?? null) !== holds;
    return {
      text: describeCriterion(term),
      holds,
      ...(isInDoubt && { isInDoubt, doubt: term.check.whyIndeterminate?.(facts) }),
    };
  }
  const steps = traceGroups(term, facts, inDoubt);
  const [only] = steps;
  if (only && steps.length === 1 && !term.snippet) {
    return only;
  }
  return { text: term.snippet ? `the snippet ${term.snippet}` : 'any of', holds, steps };
}

function traceGroups(
  { groups }: ConditionBlock,
  facts: PolicyFacts,
  inDoubt: boolean,
): RuleTraceStep[] {
  return groups
    .filter(({ terms }) => terms.length > 0)
    .map((group) => traceGroup(group, facts, inDoubt));
}

function traceGroup(group: ConditionGroup, facts: PolicyFacts, inDoubt: boolean): RuleTraceStep {
  const isNegated = group.operator === 'not' || group.operator === 'nor';
  return {
    text: OPERATOR_WORDS[group.operator],
    holds: compileConditionGroup(group).matches(facts, inDoubt) ?? null,
    steps: group.terms.map((term) => traceTerm(term, facts, inDoubt !== isNegated)),
  };
}
