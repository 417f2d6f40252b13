import type { Policy } from './compile.js';
import { leavesOf } from './condition.js';
import type { Facts } from './facts.js';
import { DECISIONS } from './schema.js';
import { shortlistOf } from './shortlist.js';

/** Why the rules that a doubt has settled could not be judged, where their criteria can say. */
export function doubtsOf(policy: Policy, facts: Facts): string[] {
  const managed = (policy.ceilings ?? []).flatMap(({ policy: above, server }) =>
    doubtsAlone(above, { ...facts, server }),
  );
  return [...new Set([...managed, ...doubtsAlone(policy, facts)])];
}

function doubtsAlone(policy: Policy, facts: Facts): string[] {
  const { rules } = shortlistOf(policy, facts);
  return DECISIONS.flatMap((decision) => rules[decision]).flatMap(({ source, matches }) => {
    const own = leavesOf(source.block).flatMap(({ check }) => check.doubt?.(facts) ?? []);
    return own.length > 0 && (matches(facts, true) ?? true) !== (matches(facts, false) ?? false)
      ? own
      : [];
  });
}
