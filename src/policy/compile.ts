/** Turns rules as they were written into closures, once for each load of the config. */
import type { Ceiling } from './ceiling.js';
import { leavesOf, type Group, type Operator, type Term } from './condition.js';
import type { Facts, Need } from './facts.js';
import type { Decision, PolicySource, RuleSource } from './schema.js';
import { combine, not, type Truth } from './truth.js';

/**
 * `inDoubt` is what a criterion answers for a value that it cannot judge. It is true under `deny`
 * and `ask`, false under `allow`, and turns over under a negation, so doubt never lets a call pass.
 */
export interface Predicate {
  readonly matches: (facts: Facts, inDoubt: boolean) => Truth;
  /** Adds the codes that account for `matched`, which is what `matches` said of these facts. */
  readonly explain: (
    facts: Facts,
    inDoubt: boolean,
    matched: boolean,
    reasons: Set<string>,
  ) => void;
}

export interface Rule extends Predicate {
  readonly name: string;
  readonly source: RuleSource;
}

export interface Policy {
  readonly default: Decision;
  readonly rules: Readonly<Record<Decision, readonly Rule[]>>;
  /** Those of the simulated rules too. */
  readonly needs: ReadonlySet<Need>;
  /** The policy as it would be with everything enforced, if anything is only simulated. */
  readonly trial?: Policy;
  /** Administrators' policies, which this one can only tighten. The strongest first. */
  readonly ceilings?: readonly Ceiling[];
}

const NO_POLICY: Policy = {
  default: 'deny',
  rules: { deny: [], ask: [], allow: [] },
  needs: new Set(),
};

/** As in PPL, `not` is "none true" and `nor` is "at least one false". */
const OPERATORS: Record<Operator, (parts: Predicate[]) => Predicate> = {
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
    ...compileTerm(rule.block),
  }));
  const enforced = rules.filter((rule) => !rule.source.isSimulated);
  const needs = new Set([
    ...(base?.needs ?? []),
    ...source.rules.flatMap(({ block }) => needsOf(block)),
  ]);
  const fallback = source.isSimulated ? (base?.default ?? 'allow') : source.default;
  const policy = { ...extend(base ?? NO_POLICY, enforced, fallback), needs };
  const hasTrial = base?.trial ?? (source.isSimulated || enforced.length < rules.length);
  return hasTrial
    ? { ...policy, trial: extend(base?.trial ?? base ?? NO_POLICY, rules, source.default) }
    : policy;
}

export function compileTerm(term: Term): Predicate {
  if ('groups' in term) {
    return OPERATORS.or(term.groups.filter(({ terms }) => terms.length > 0).map(compileGroup));
  }
  const { matches, reason } = term.check;
  return { matches, explain: (facts, _, matched, reasons) => reasons.add(reason(facts, matched)) };
}

export function compileGroup({ operator, terms }: Group): Predicate {
  return OPERATORS[operator](terms.map(compileTerm));
}

function extend(base: Policy, rules: readonly Rule[], fallback = base.default): Policy {
  const of = (decision: Decision): Rule[] => [
    ...base.rules[decision],
    ...rules.filter(({ source }) => source.decision === decision),
  ];
  return {
    default: fallback,
    rules: { deny: of('deny'), ask: of('ask'), allow: of('allow') },
    needs: base.needs,
  };
}

function needsOf(term: Term): Need[] {
  return leavesOf(term).flatMap(({ check }) => check.needs ?? []);
}

/** One part whose result is `decisive` settles the whole: true for `or`, false for `and`. */
function join(parts: Predicate[], decisive: boolean): Predicate {
  const [first] = parts;
  if (first && parts.length === 1) {
    return first;
  }
  return {
    matches: (facts, inDoubt) => combine(parts, decisive, (part) => part.matches(facts, inDoubt)),
    // As in PPL, the reasons are those of every part that agrees with the result.
    explain: (facts, inDoubt, matched, reasons) => {
      for (const part of parts) {
        if (matched !== decisive || part.matches(facts, inDoubt) === matched) {
          part.explain(facts, inDoubt, matched, reasons);
        }
      }
    },
  };
}

function negate({ matches, explain }: Predicate): Predicate {
  return {
    matches: (facts, inDoubt) => not(matches(facts, !inDoubt)),
    explain: (facts, inDoubt, matched, reasons) => explain(facts, !inDoubt, !matched, reasons),
  };
}
