import type { Policy } from './compile.js';
import { conditionLeaves } from './condition.js';
import type { PolicyFacts } from './facts.js';
import { ruleIndexFor } from './rule-index.js';
import { DECISIONS } from './schema.js';

/** Why the rules that a doubt has settled could not be judged, where their criteria can say. */
export function explainIndeterminateRules(policy: Policy, facts: PolicyFacts): string[] {
  const managed = (policy.managed ?? []).flatMap(({ policy: above, server }) =>
    doubtsAlone(above, { ...facts, server }),
  );
  return [...new Set([...managed, ...doubtsAlone(policy, facts)])];
}

function doubtsAlone(policy: Policy, facts: PolicyFacts): string[] {
  const { rules } = ruleIndexFor(policy, facts);
  return DECISIONS.flatMap((decision) => rules[decision]).flatMap(({ source, matches }) => {
    const own = conditionLeaves(source.block).flatMap(
      ({ check }) => check.whyIndeterminate?.(facts) ?? [],
    );
    return own.length > 0 && (matches(facts, true) ?? true) !== (matches(facts, false) ?? false)
      ? own
      : [];
  });
}
