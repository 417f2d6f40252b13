/**
 * Most rules are about another tool, server or user. The index finds the remaining rules once for
 * each combination of server, method, tool, agent and user, so that a call evaluates only those.
 */
import { getOrInsert } from './cache.js';
import { compileCondition, type CompiledRule, type Policy } from './compile.js';
import type { Condition } from './condition.js';
import type { PolicyFacts, PolicyIdentity } from './facts.js';
import { matchesWhenInDoubt, type Decision } from './schema.js';

/** The criteria that read only the facts in the index key, and the identity. */
const INDEXED_CRITERIA =
  /^(mcp_(server|method|tool)|agent|email|domain|user|groups|claim\/.*|authenticated_user|accept|reject)$/;
/** An agent chooses the names in its calls, so the cache must be bounded. */
const MAX_INDEXES = 256;
const MAX_KEY_LENGTH = 512;

interface RuleIndex {
  /** The rules that may still match. */
  readonly rules: Policy['rules'];
  /** The reason codes of the `allow` rules that read only indexed facts and do not match. */
  readonly failures: readonly string[];
  /** The other `allow` rules, whose reason codes depend on the call. */
  readonly otherAllows: readonly CompiledRule[];
}

interface PartialRule {
  /** Evaluates only the indexed criteria. The result is undefined if it depends on the others. */
  readonly matches: CompiledRule['matches'];
  readonly isComplete: boolean;
}

const partialRules = new WeakMap<CompiledRule, PartialRule>();
const indexes = new WeakMap<Policy['rules'], WeakMap<PolicyIdentity, Map<string, RuleIndex>>>();

export function ruleIndexFor({ rules }: Policy, facts: PolicyFacts): RuleIndex {
  const { server, method, tool, agent, identity } = facts;
  const key = JSON.stringify([server, method, tool, agent]);
  const byUser = getOrInsert(indexes, rules, () => new WeakMap());
  const known = getOrInsert(byUser, identity, () => new Map());
  if (key.length > MAX_KEY_LENGTH || (known.size >= MAX_INDEXES && !known.has(key))) {
    return { rules, failures: [], otherAllows: rules.allow };
  }
  return getOrInsert(known, key, () => buildIndex(rules, facts));
}

function buildIndex(all: Policy['rules'], facts: PolicyFacts): RuleIndex {
  const mayMatch = (decision: Decision): CompiledRule[] =>
    all[decision].filter(
      (rule) => toPartialRule(rule).matches(facts, matchesWhenInDoubt(decision)) !== false,
    );
  const rules = { deny: mayMatch('deny'), ask: mayMatch('ask'), allow: mayMatch('allow') };
  const open = new Set(rules.allow);
  const neverMatches = (rule: CompiledRule): boolean =>
    toPartialRule(rule).isComplete && !open.has(rule);
  const failures = new Set<string>();
  all.allow.filter(neverMatches).forEach((rule) => rule.addReasons(facts, false, false, failures));
  const otherAllows = all.allow.filter((rule) => !neverMatches(rule));
  return { rules, failures: [...failures], otherAllows };
}

function toPartialRule(rule: CompiledRule): PartialRule {
  return getOrInsert(partialRules, rule, () => {
    let isComplete = true;
    const mask = (term: Condition): Condition => {
      if ('groups' in term) {
        return { groups: term.groups.map((group) => ({ ...group, terms: group.terms.map(mask) })) };
      }
      const isIndexed = INDEXED_CRITERIA.test(term.key);
      isComplete &&= isIndexed;
      return isIndexed ? term : { ...term, check: { ...term.check, matches: () => undefined } };
    };
    const { matches } = compileCondition(mask(rule.source.block));
    return { matches, isComplete };
  });
}
