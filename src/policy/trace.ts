/** Why each rule did or did not match one message. */
import { compileGroup, compileTerm, type Policy } from './compile.js';
import type { Block, Group, Term } from './condition.js';
import { inDoubtUnder } from './decide.js';
import type { Facts } from './facts.js';
import { DECISIONS, type Decision } from './schema.js';
import { leafInWords } from './sentence.js';

const OPERATOR_WORDS = { and: 'all of', or: 'any of', not: 'none of', nor: 'not all of' };

export interface Step {
  readonly text: string;
  /** Null when it depends on a fact that is not known. */
  readonly holds: boolean | null;
  /** Set when the value could not be judged, so that the safer answer was taken. */
  readonly isInDoubt?: boolean;
  /** Why, where the criterion can say. */
  readonly doubt?: string;
  readonly steps?: readonly Step[];
}

export interface RuleTrace {
  readonly name: string;
  readonly decision: Decision;
  readonly isSimulated: boolean;
  readonly matches: boolean | null;
  readonly steps: readonly Step[];
}

/** Managed ones first, and then the strongest. Simulated ones too. */
export function traceRules(policy: Policy, facts: Facts): RuleTrace[] {
  const managed = (policy.ceilings ?? []).flatMap(({ policy: above, server }) =>
    traceAlone(above, { ...facts, server }),
  );
  return [...managed, ...traceAlone(policy, facts)];
}

function traceAlone(policy: Policy, facts: Facts): RuleTrace[] {
  return DECISIONS.flatMap((decision) =>
    (policy.trial ?? policy).rules[decision].map(({ name, source }) => {
      const inDoubt = inDoubtUnder(decision);
      const holds = compileTerm(source.block).matches(facts, inDoubt) ?? null;
      const steps = traceGroups(source.block, facts, inDoubt);
      return { name, decision, isSimulated: source.isSimulated ?? false, matches: holds, steps };
    }),
  );
}

function traceTerm(term: Term, facts: Facts, inDoubt: boolean): Step {
  const holds = compileTerm(term).matches(facts, inDoubt) ?? null;
  if (!('groups' in term)) {
    const isInDoubt = (term.check.matches(facts, !inDoubt) ?? null) !== holds;
    return {
      text: leafInWords(term),
      holds,
      ...(isInDoubt && { isInDoubt, doubt: term.check.doubt?.(facts) }),
    };
  }
  const steps = traceGroups(term, facts, inDoubt);
  const [only] = steps;
  if (only && steps.length === 1 && !term.snippet) {
    return only;
  }
  return { text: term.snippet ? `the snippet ${term.snippet}` : 'any of', holds, steps };
}

function traceGroups({ groups }: Block, facts: Facts, inDoubt: boolean): Step[] {
  return groups
    .filter(({ terms }) => terms.length > 0)
    .map((group) => traceGroup(group, facts, inDoubt));
}

function traceGroup(group: Group, facts: Facts, inDoubt: boolean): Step {
  const isNegated = group.operator === 'not' || group.operator === 'nor';
  return {
    text: OPERATOR_WORDS[group.operator],
    holds: compileGroup(group).matches(facts, inDoubt) ?? null,
    steps: group.terms.map((term) => traceTerm(term, facts, inDoubt !== isNegated)),
  };
}
