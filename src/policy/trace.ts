/** Traces why each rule did or did not match a message, for `policy explain`. */
import { compileCondition, type Policy } from './compile.js';
import {
  nonEmptyGroups,
  type Condition,
  type ConditionBlock,
  type ConditionLeaf,
} from './condition.js';
import { describeCriterion } from './describe.js';
import type { PolicyFacts } from './facts.js';
import { mapPolicyLayers } from './managed.js';
import { DECISIONS, matchesWhenInDoubt, type Decision } from './schema.js';

const OPERATOR_WORDS = { and: 'all of', or: 'any of', not: 'none of', nor: 'not all of' };

export interface RuleTraceStep {
  readonly text: string;
  /** Null when it depends on a fact that is not known. */
  readonly holds: boolean | null;
  /** Set if the criterion was indeterminate, so that the safer result was used. */
  readonly isInDoubt?: boolean;
  /** Why it was indeterminate, if the criterion says. */
  readonly doubt?: string;
  readonly steps?: readonly RuleTraceStep[];
}

interface RuleTrace {
  readonly name: string;
  readonly decision: Decision;
  readonly isSimulated: boolean;
  readonly matches: boolean | null;
  readonly steps: readonly RuleTraceStep[];
}

/** Includes simulated rules. Managed rules come first, and then `deny`, `ask` and `allow`. */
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
      ...(isInDoubt && describeDoubt(term, facts, inDoubt)),
    };
  }
  const steps = traceGroups(term, facts, inDoubt);
  const [only] = steps;
  if (only && steps.length === 1 && !term.snippet) {
    return only;
  }
  return { text: term.snippet ? `the snippet ${term.snippet}` : 'any of', holds, steps };
}

function describeDoubt(
  { check }: ConditionLeaf,
  facts: PolicyFacts,
  inDoubt: boolean,
): Pick<RuleTraceStep, 'isInDoubt' | 'doubt'> {
  const clause = check.explain?.(facts, inDoubt, (text) => text);
  const sentence = clause?.isInDoubt ? `${clause.text.replace(/^t/, 'T')}.` : undefined;
  const doubt = check.whyIndeterminate?.(facts) ?? sentence;
  return doubt === undefined && clause?.isDecidedByItem ? {} : { isInDoubt: true, doubt };
}

function traceGroups(block: ConditionBlock, facts: PolicyFacts, inDoubt: boolean): RuleTraceStep[] {
  return nonEmptyGroups(block).map((group) => {
    const isNegated = group.operator === 'not' || group.operator === 'nor';
    return {
      text: OPERATOR_WORDS[group.operator],
      holds: compileCondition({ groups: [group] }).matches(facts, inDoubt) ?? null,
      steps: group.terms.map((term) => traceTerm(term, facts, inDoubt !== isNegated)),
    };
  });
}
