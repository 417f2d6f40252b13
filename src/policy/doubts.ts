import type { Policy } from './compile.js';
import type { Term } from './condition.js';
import type { Facts } from './facts.js';
import { DECISIONS } from './schema.js';

/** Why the rules that a doubt has settled could not be judged, where their criteria can say. */
export function doubtsOf({ rules }: Policy, facts: Facts): string[] {
  const inTerm = (term: Term): string[] =>
    'groups' in term
      ? term.groups.flatMap(({ terms }) => terms.flatMap(inTerm))
      : [term.check.doubt?.(facts) ?? []].flat();
  const doubts = DECISIONS.flatMap((decision) => rules[decision]).flatMap(({ source, matches }) => {
    const own = inTerm(source.block);
    return own.length > 0 && matches(facts, true) !== matches(facts, false) ? own : [];
  });
  return [...new Set(doubts)];
}
