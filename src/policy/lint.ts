/** Finds rules that are valid, and yet unlikely to do what was meant. */
import type { Block, Group, Leaf, Term } from './condition.js';
import type { Surroundings } from './criteria/criterion.js';
import type { PolicySource } from './schema.js';
import type { Finding } from './syntax/findings.js';
import type { Path } from './syntax/path.js';

export function lintPolicy({ rules }: PolicySource, surroundings: Surroundings): Finding[] {
  return rules.flatMap(({ block, path, decision }) => {
    return lintBlock(block, [...path, decision], surroundings);
  });
}

function lintBlock({ groups }: Block, blockPath: Path, surroundings: Surroundings): Finding[] {
  return groups.flatMap((group) => {
    const path = [...blockPath, group.operator];
    return [
      ...doubtsAboutGroup(group).map((message) => ({ path, message })),
      ...group.terms.flatMap((term, index) => lintTerm(term, [...path, index], surroundings)),
    ];
  });
}

function lintTerm(term: Term, path: Path, surroundings: Surroundings): Finding[] {
  if ('groups' in term) {
    return lintBlock(term, path, surroundings);
  }
  const { only, warnings } = term.check;
  const messages =
    only?.length === 0 ? ['No value can satisfy this matcher.'] : (warnings?.(surroundings) ?? []);
  return messages.map((message) => ({ path: [...path, term.key], message }));
}

function doubtsAboutGroup({ operator, terms }: Group): string[] {
  if (terms.length === 0) {
    return ['This operator is empty, so it matches nothing.'];
  }
  const leaves = terms.filter((term) => 'check' in term);
  const rejects = leaves.filter(({ key }) => key === 'reject').length;
  if ((operator === 'and' && rejects > 0) || (operator === 'or' && rejects === terms.length)) {
    return ['This never matches, as "reject" is always false. To match all, use "accept: true".'];
  }
  const torn = operator === 'and' && leaves.find((leaf) => isContradicted(leaf, leaves));
  return torn ? [`No "${torn.key}" can satisfy all of these at once. Did you mean "or"?`] : [];
}

function isContradicted({ key, check: { only } }: Leaf, leaves: readonly Leaf[]): boolean {
  if (!only || only.length === 0) {
    return false;
  }
  const alike = leaves.filter((leaf) => leaf.key === key);
  return !only.some((value) => alike.every(({ check }) => check.only?.includes(value) ?? true));
}
