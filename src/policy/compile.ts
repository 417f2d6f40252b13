/** Turns rules as they were written into closures, once for each load of the config. */
import type { Block, Group, Operator, Term } from './condition.js';
import type { Facts, Need } from './facts.js';
import type { Decision, PolicySource } from './schema.js';

interface Predicate {
  readonly matches: (facts: Facts) => boolean;
  /** Adds the codes that account for `matched`, which is what `matches` said of these facts. */
  readonly explain: (facts: Facts, matched: boolean, reasons: Set<string>) => void;
}

export interface Rule extends Predicate {
  readonly name: string;
}

export interface Policy {
  readonly default: Decision;
  readonly rules: Readonly<Record<Decision, readonly Rule[]>>;
  readonly needs: ReadonlySet<Need>;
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

/** The source's rules add to those of `base`, and its default replaces that of `base`. */
export function compilePolicy(source: PolicySource, base = NO_POLICY): Policy {
  const rulesOf = (decision: Decision): Rule[] => [
    ...base.rules[decision],
    ...source.rules
      .filter((rule) => rule.decision === decision)
      .map(({ name, block }) => ({ name, ...compileBlock(block) })),
  ];
  return {
    default: source.default ?? base.default,
    rules: { deny: rulesOf('deny'), ask: rulesOf('ask'), allow: rulesOf('allow') },
    needs: new Set([...base.needs, ...source.rules.flatMap(({ block }) => needsOf(block))]),
  };
}

function needsOf(term: Term): Need[] {
  return 'groups' in term
    ? term.groups.flatMap(({ terms }) => terms.flatMap(needsOf))
    : [term.check.needs ?? []].flat();
}

function compileBlock({ groups }: Block): Predicate {
  return OPERATORS.or(groups.filter(({ terms }) => terms.length > 0).map(compileGroup));
}

function compileGroup({ operator, terms }: Group): Predicate {
  return OPERATORS[operator](terms.map(compileTerm));
}

function compileTerm(term: Term): Predicate {
  if ('groups' in term) {
    return compileBlock(term);
  }
  const { matches, reason } = term.check;
  return {
    matches,
    explain: (facts, matched, reasons) => reasons.add(reason(facts, matched)),
  };
}

/** One part whose result is `decisive` settles the whole: true for `or`, false for `and`. */
function join(parts: Predicate[], decisive: boolean): Predicate {
  const [first] = parts;
  if (first && parts.length === 1) {
    return first;
  }
  const tests = parts.map((part) => part.matches);
  return {
    matches: (facts) => {
      for (const test of tests) {
        if (test(facts) === decisive) {
          return decisive;
        }
      }
      return !decisive;
    },
    // As in PPL, the reasons are those of every part that agrees with the result.
    explain: (facts, matched, reasons) => {
      for (const part of parts) {
        if (matched !== decisive || part.matches(facts) === matched) {
          part.explain(facts, matched, reasons);
        }
      }
    },
  };
}

function negate({ matches, explain }: Predicate): Predicate {
  return {
    matches: (facts) => !matches(facts),
    explain: (facts, matched, reasons) => explain(facts, !matched, reasons),
  };
}
