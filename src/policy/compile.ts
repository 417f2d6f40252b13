/** Compiles parsed rules into functions, once for each load of the config. */
import {
  conditionLeaves,
  nonEmptyGroups,
  type Condition,
  type ConditionGroup,
  type LogicalOperator,
} from './condition.js';
import type { OnDemandPolicyFact, PolicyFacts } from './facts.js';
import type { Decision, UncompiledPolicy, UncompiledRule } from './schema.js';
import { combineTristate, negateTristate, type Tristate } from './tristate.js';

/**
 * `inDoubt` is the result of an indeterminate criterion. It is true under `deny` and `ask`, false
 * under `allow`, and inverted by a negation, so an indeterminate value never lets a call pass.
 */
interface Predicate {
  readonly matches: (facts: PolicyFacts, inDoubt: boolean) => Tristate;
  /** Adds the reason codes for `matched`, which must be the result of `matches` for these facts. */
  readonly addReasons: (
    facts: PolicyFacts,
    inDoubt: boolean,
    matched: boolean,
    reasons: Set<string>,
  ) => void;
}

export interface CompiledRule extends Predicate {
  readonly name: string;
  readonly source: UncompiledRule;
}

export interface Policy {
  readonly default: Decision;
  readonly rules: Readonly<Record<Decision, readonly CompiledRule[]>>;
  /** The on-demand facts that the rules read, including the simulated rules. */
  readonly needs: ReadonlySet<OnDemandPolicyFact>;
  /** The policy with its simulated parts enforced. Absent if nothing is simulated. */
  readonly simulated?: Policy;
  /** The managed policies, strongest first. This policy can only make their decisions stricter. */
  readonly managed?: readonly ManagedPolicy[];
}

export interface ManagedPolicy {
  readonly policy: Policy;
  /** The server's name in the managed file. Its rules use this name, and not the user's. */
  readonly server: string;
}

const NO_POLICY: Policy = {
  default: 'deny',
  rules: { deny: [], ask: [], allow: [] },
  needs: new Set(),
};

/** As in Pomerium's policy language (PPL), `not` is "none true" and `nor` is "not all true". */
const OPERATORS: Record<LogicalOperator, (parts: Predicate[]) => Predicate> = {
  and: (parts) => join(parts, false),
  or: (parts) => join(parts, true),
  not: (parts) => negate(join(parts, true)),
  nor: (parts) => negate(join(parts, false)),
};

/**
 * The source's rules add to those of `base`, and its default replaces that of `base`. A simulated
 * source changes nothing; with no base, that leaves every call allowed.
 */
export function compilePolicy(source: UncompiledPolicy, base?: Policy): Policy {
  const rules = source.rules.map((rule) => ({
    name: rule.name,
    source: rule,
    ...compileCondition(rule.block),
  }));
  const enforced = rules.filter((rule) => !rule.source.isSimulated);
  const leaves = source.rules.flatMap(({ block }) => conditionLeaves(block));
  const needs = new Set([
    ...(base?.needs ?? []),
    ...leaves.flatMap(({ check }) => check.needs ?? []),
  ]);
  const fallback = source.isSimulated ? (base?.default ?? 'allow') : source.default;
  const policy = { ...extend(base ?? NO_POLICY, enforced, fallback), needs };
  const hasSimulation = base?.simulated ?? (source.isSimulated || enforced.length < rules.length);
  return hasSimulation
    ? { ...policy, simulated: extend(base?.simulated ?? base ?? NO_POLICY, rules, source.default) }
    : policy;
}

export function compileCondition(term: Condition): Predicate {
  if ('groups' in term) {
    return OPERATORS.or(nonEmptyGroups(term).map(compileGroup));
  }
  const { matches, reason } = term.check;
  return {
    matches,
    addReasons: (facts, _, matched, reasons) => reasons.add(reason(facts, matched)),
  };
}

function compileGroup({ operator, terms }: ConditionGroup): Predicate {
  return OPERATORS[operator](terms.map(compileCondition));
}

function extend(base: Policy, rules: readonly CompiledRule[], fallback = base.default): Policy {
  const of = (decision: Decision): CompiledRule[] => [
    ...base.rules[decision],
    ...rules.filter(({ source }) => source.decision === decision),
  ];
  return {
    default: fallback,
    rules: { deny: of('deny'), ask: of('ask'), allow: of('allow') },
    needs: base.needs,
  };
}

/** One part whose result is `decisive` decides the whole: true for `or`, false for `and`. */
function join(parts: Predicate[], decisive: boolean): Predicate {
  const [first] = parts;
  if (first && parts.length === 1) {
    return first;
  }
  return {
    matches: (facts, inDoubt) =>
      combineTristate(parts, decisive, (part) => part.matches(facts, inDoubt)),
    // As in PPL, the reasons are those of every part that agrees with the result.
    addReasons: (facts, inDoubt, matched, reasons) => {
      for (const part of parts) {
        if (matched !== decisive || part.matches(facts, inDoubt) === matched) {
          part.addReasons(facts, inDoubt, matched, reasons);
        }
      }
    },
  };
}

function negate({ matches, addReasons }: Predicate): Predicate {
  return {
    matches: (facts, inDoubt) => negateTristate(matches(facts, !inDoubt)),
    addReasons: (facts, inDoubt, matched, reasons) =>
      addReasons(facts, !inDoubt, !matched, reasons),
  };
}
