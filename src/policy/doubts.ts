import type { Policy } from './compile.js';
import { leavesOf } from './condition.js';
import type { Facts } from './facts.js';
import { DECISIONS } from './schema.js';

/** Why the rules that a doubt has settled could not be judged, where their criteria can say. */
export function doubtsOf({ rules }: Policy, facts: Facts): string[] {
  const doubts = DECISIONS.flatMap((decision) => rules[decision]).flatMap(({ source, matches }) => {
    const own = leavesOf(source.block).flatMap(({ check }) => check.doubt?.(facts) ?? []);
    return own.length > 0 && matches(facts, true) !== matches(facts, false) ? own : [];
  });
  return [...new Set(doubts)];
}
