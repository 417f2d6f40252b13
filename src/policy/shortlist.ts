/**
 * Most rules are about another tool, server or person. Which ones is worked out once for each kind of
 * call, so that a decision reads only the rules that its arguments, its time and the like can sway.
 */
import { compileTerm, type Policy, type Rule } from './compile.js';
import type { Term } from './condition.js';
import type { Facts, Identity } from './facts.js';
import type { Decision } from './schema.js';

/** The criteria that read nothing but the server, the method, the tool, the agent and the person. */
const STEADY =
  /^(mcp_(server|method|tool)|agent|email|domain|user|groups|claim\/.*|authenticated_user|accept|reject)$/;
/** An agent chooses the names of its calls, and must not be able to fill the memory. */
const MAX_KINDS = 256;
const MAX_KEY_LENGTH = 512;

export interface Shortlist {
  /** Those that may match. */
  readonly rules: Policy['rules'];
  /** Why the `allow` rules that read only steady facts do not match. */
  readonly failures: readonly string[];
  /** The rest of the `allow` rules, which must say why for each call. */
  readonly otherAllows: readonly Rule[];
}

interface Outline {
  /** The rule's verdict as far as the steady facts settle it. */
  readonly matches: Rule['matches'];
  readonly isWhole: boolean;
}

const outlines = new WeakMap<Rule, Outline>();
const shortlists = new WeakMap<Policy['rules'], WeakMap<Identity, Map<string, Shortlist>>>();

export function shortlistOf({ rules }: Policy, facts: Facts): Shortlist {
  const { server, method, tool, agent, identity } = facts;
  const key = JSON.stringify([server, method, tool, agent]);
  const byPerson = kept(shortlists, rules, () => new WeakMap<Identity, Map<string, Shortlist>>());
  const known = kept(byPerson, identity, () => new Map<string, Shortlist>());
  if (key.length > MAX_KEY_LENGTH || (known.size >= MAX_KINDS && !known.has(key))) {
    return { rules, failures: [], otherAllows: rules.allow };
  }
  return kept(known, key, () => draw(rules, facts));
}

function draw(all: Policy['rules'], facts: Facts): Shortlist {
  const mayMatch = (decision: Decision): Rule[] =>
    all[decision].filter((rule) => outlineOf(rule).matches(facts, decision !== 'allow') !== false);
  const rules = { deny: mayMatch('deny'), ask: mayMatch('ask'), allow: mayMatch('allow') };
  const open = new Set(rules.allow);
  const isSettled = (rule: Rule): boolean => outlineOf(rule).isWhole && !open.has(rule);
  const failures = new Set<string>();
  all.allow.filter(isSettled).forEach((rule) => rule.explain(facts, false, false, failures));
  return {
    rules,
    failures: [...failures],
    otherAllows: all.allow.filter((rule) => !isSettled(rule)),
  };
}

function outlineOf(rule: Rule): Outline {
  return kept(outlines, rule, () => {
    let isWhole = true;
    const blur = (term: Term): Term => {
      if ('groups' in term) {
        return { groups: term.groups.map((group) => ({ ...group, terms: group.terms.map(blur) })) };
      }
      const isSteady = STEADY.test(term.key);
      isWhole &&= isSteady;
      return isSteady ? term : { ...term, check: { ...term.check, matches: () => undefined } };
    };
    const { matches } = compileTerm(blur(rule.source.block));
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
