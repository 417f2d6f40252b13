/**
 * Most rules are about another tool, server or person. Which ones is worked out once for each kind of
 * call, so that a decision reads only the rules that its arguments, its time and the like can sway.
 */
import { compileCondition, type Policy, type CompiledRule } from './compile.js';
import type { Condition } from './condition.js';
import type { PolicyFacts, PolicyIdentity } from './facts.js';
import type { Decision } from './schema.js';

/** The criteria that read nothing but the server, the method, the tool, the agent and the person. */
const STEADY =
  /^(mcp_(server|method|tool)|agent|email|domain|user|groups|claim\/.*|authenticated_user|accept|reject)$/;
/** An agent chooses the names of its calls, and must not be able to fill the memory. */
const MAX_KINDS = 256;
const MAX_KEY_LENGTH = 512;

export interface RuleIndex {
  /** Those that may match. */
  readonly rules: Policy['rules'];
  /** Why the `allow` rules that read only steady facts do not match. */
  readonly failures: readonly string[];
  /** The rest of the `allow` rules, which must say why for each call. */
  readonly otherAllows: readonly CompiledRule[];
}

interface Outline {
  /** The rule's verdict as far as the steady facts settle it. */
  readonly matches: CompiledRule['matches'];
  readonly isWhole: boolean;
}

const outlines = new WeakMap<CompiledRule, Outline>();
const shortlists = new WeakMap<Policy['rules'], WeakMap<PolicyIdentity, Map<string, RuleIndex>>>();

export function ruleIndexFor({ rules }: Policy, facts: PolicyFacts): RuleIndex {
  const { server, method, tool, agent, identity } = facts;
  const key = JSON.stringify([server, method, tool, agent]);
  const byPerson = kept(
    shortlists,
    rules,
    () => new WeakMap<PolicyIdentity, Map<string, RuleIndex>>(),
  );
  const known = kept(byPerson, identity, () => new Map<string, RuleIndex>());
  if (key.length > MAX_KEY_LENGTH || (known.size >= MAX_KINDS && !known.has(key))) {
    return { rules, failures: [], otherAllows: rules.allow };
  }
  return kept(known, key, () => buildIndex(rules, facts));
}

function buildIndex(all: Policy['rules'], facts: PolicyFacts): RuleIndex {
  const mayMatch = (decision: Decision): CompiledRule[] =>
    all[decision].filter((rule) => outlineOf(rule).matches(facts, decision !== 'allow') !== false);
  const rules = { deny: mayMatch('deny'), ask: mayMatch('ask'), allow: mayMatch('allow') };
  const open = new Set(rules.allow);
  const isSettled = (rule: CompiledRule): boolean => outlineOf(rule).isWhole && !open.has(rule);
  const failures = new Set<string>();
  all.allow.filter(isSettled).forEach((rule) => rule.addReasons(facts, false, false, failures));
  return {
    rules,
    failures: [...failures],
    otherAllows: all.allow.filter((rule) => !isSettled(rule)),
  };
}

function outlineOf(rule: CompiledRule): Outline {
  return kept(outlines, rule, () => {
    let isWhole = true;
    const blur = (term: Condition): Condition => {
      if ('groups' in term) {
        return { groups: term.groups.map((group) => ({ ...group, terms: group.terms.map(blur) })) };
      }
      const isSteady = STEADY.test(term.key);
      isWhole &&= isSteady;
      return isSteady ? term : { ...term, check: { ...term.check, matches: () => undefined } };
    };
    const { matches } = compileCondition(blur(rule.source.block));
    return { matches, isWhole };
  });
}

function kept<Key, Value>(
  store: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => Value,
): Value {
  let value = store.get(key);
  if (value === undefined) {
    value = make();
    store.set(key, value);
  }
  return value;
}
