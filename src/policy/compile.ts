/** Turns rules as they were written into closures, once for each load of the config. */
import {
  conditionLeaves,
  type Condition,
  type ConditionGroup,
  type LogicalOperator,
} from './condition.js';
import type { OnDemandFact, PolicyFacts } from './facts.js';
import type { Decision, PolicySource, RuleSource } from './schema.js';
import { combineTristate, negateTristate, type Tristate } from './tristate.js';

/**
 * `inDoubt` is what a criterion answers for a value that it cannot judge. It is true under `deny`
 * and `ask`, false under `allow`, and turns over under a negation, so doubt never lets a call pass.
 */
export interface CompiledCondition {
  readonly matches: (facts: PolicyFacts, inDoubt: boolean) => Tristate;
  /** Adds the codes that account for `matched`, which is what `matches` said of these facts. */
  readonly addReasons: (
    facts: PolicyFacts,
    inDoubt: boolean,
    matched: boolean,
    reasons: Set<string>,
  ) => void;
}

export interface CompiledRule extends CompiledCondition {
  readonly name: string;
  readonly source: RuleSource;
}

export interface Policy {
  readonly default: Decision;
  readonly rules: Readonly<Record<Decision, readonly CompiledRule[]>>;
  /** Those of the simulated rules too. */
  readonly needs: ReadonlySet<OnDemandFact>;
  /** The policy as it would be with everything enforced, if anything is only simulated. */
  readonly simulated?: Policy;
  /** Administrators' policies, which this one can only tighten. The strongest first. */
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

/** As in PPL, `not` is "none true" and `nor` is "at least one false". */
const OPERATORS: Record<LogicalOperator, (parts: CompiledCondition[]) => CompiledCondition> = {
  and: (parts) => join(parts, false),
  or: (parts) => join(parts, true),
  not: (parts) => negate(join(parts, true)),
  nor: (parts) => negate(join(parts, false)),
};

/**
 * The source's rules add to those of `base`, and its default replaces that of `base`. A simulated
 * source changes nothing; with no base, that leaves every call allowed.
 */
export function compilePolicy(source: PolicySource, base?: Policy): Policy {
  const rules = source.rules.map((rule) => ({
    name: rule.name,
    source: rule,
    ...compileCondition(rule.block),
  }));
  const enforced = rules.filter((rule) => !rule.source.isSimulated);
  const needs = new Set([
    ...(base?.needs ?? []),
    ...source.rules.flatMap(({ block }) => needsOf(block)),
  ]);
  const fallback = source.isSimulated ? (base?.default ?? 'allow') : source.default;
  const policy = { ...extend(base ?? NO_POLICY, enforced, fallback), needs };
  const hasTrial = base?.simulated ?? (source.isSimulated || enforced.length < rules.length);
  return hasTrial
    ? { ...policy, simulated: extend(base?.simulated ?? base ?? NO_POLICY, rules, source.default) }
    : policy;
}

export function compileCondition(term: Condition): CompiledCondition {
  if ('groups' in term) {
    return OPERATORS.or(
      term.groups.filter(({ terms }) => terms.length > 0).map(compileConditionGroup),
    );
  }
  const { matches, reason } = term.check;
  return {
    matches,
    addReasons: (facts, _, matched, reasons) => reasons.add(reason(facts, matched)),
  };
}

export function compileConditionGroup({ operator, terms }: ConditionGroup): CompiledCondition {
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

function needsOf(term: Condition): OnDemandFact[] {
  return conditionLeaves(term).flatMap(({ check }) => check.needs ?? []);
}

/** One part whose result is `decisive` settles the whole: true for `or`, false for `and`. */
function join(parts: CompiledCondition[], decisive: boolean): CompiledCondition {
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

function negate({ matches, addReasons: explain }: CompiledCondition): CompiledCondition {
  return {
    matches: (facts, inDoubt) => negateTristate(matches(facts, !inDoubt)),
    addReasons: (facts, inDoubt, matched, reasons) => explain(facts, !inDoubt, !matched, reasons),
  };
}
