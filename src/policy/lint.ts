/** Finds rules that are valid, and yet unlikely to do what was meant. */
import type { Policy } from './compile.js';
import { leavesOf, type Block, type Group, type Leaf, type Term } from './condition.js';
import { offeredTools, type Surroundings } from './criteria/criterion.js';
import type { PolicySource } from './schema.js';
import { pathOfSnippet, type Snippets } from './snippets.js';
import type { Finding } from './syntax/findings.js';
import type { Path } from './syntax/path.js';

export function lintPolicy({ rules }: PolicySource, surroundings: Surroundings): Finding[] {
  return rules.flatMap(({ block, path, decision }) => {
    return lintBlock(block, [...path, decision], surroundings);
  });
}

export function lintSnippets(snippets: Snippets, surroundings: Surroundings): Finding[] {
  return Object.entries(snippets).flatMap(([name, versions]) =>
    Object.entries(versions).flatMap(([version, block]) =>
      lintBlock(block, pathOfSnippet(name, versions, version), surroundings),
    ),
  );
}

/** Whether a server's list of tools could show one of the rules to be a mistake. */
export function namesTools(policy: Policy): boolean {
  return Object.values((policy.trial ?? policy).rules)
    .flat()
    .flatMap(({ source }) => leavesOf(source.block))
    .some(({ key }) => /^mcp_(tool|argument)/.test(key));
}

/** Within an `and`, the other criteria concern only the servers and tools that it names. */
function narrow({ operator, terms }: Group, outer: Surroundings): Surroundings {
  const leaves = operator === 'and' ? terms.filter((term) => 'check' in term) : [];
  const passes = (key: string, facts: { server: string; tool?: string }): boolean =>
    leaves.every(
      (leaf) =>
        leaf.key !== key ||
        leaf.check.matches(
          { ...facts, method: 'tools/call', agent: '', identity: outer.identity },
          false,
        ),
    );
  const servers = outer.servers.filter((server) => passes('mcp_server', { server }));
  const offered = offeredTools({ ...outer, servers });
  const isForPrompts = leaves.some(({ key }) => key === 'mcp_prompt');
  const tools = offered?.filter(
    (tool) =>
      (outer.tools?.includes(tool) ?? true) &&
      !isForPrompts &&
      passes('mcp_tool', { server: '', tool: tool.name }),
  );
  return { ...outer, servers, tools };
}

function lintBlock({ groups }: Block, blockPath: Path, surroundings: Surroundings): Finding[] {
  return groups.flatMap((group) => {
    const inner = narrow(group, surroundings);
    const around = (term: Term): Surroundings =>
      'key' in term && term.key === 'mcp_server' ? surroundings : inner;
    const path = [...blockPath, group.operator];
    return [
      ...doubtsAboutGroup(group).map((message) => ({ path, message })),
      ...group.terms.flatMap((term, index) => lintTerm(term, [...path, index], around(term))),
    ];
  });
}

function lintTerm(term: Term, path: Path, surroundings: Surroundings): Finding[] {
  if ('groups' in term) {
    return lintBlock(term, path, surroundings);
  }
  const { only, warnings } = term.check;
  const messagesIn = (known: Surroundings): string[] =>
    only?.length === 0 ? ['No value can satisfy this matcher.'] : (warnings?.(known) ?? []);
  const certain = messagesIn({ ...surroundings, catalogs: undefined, tools: undefined });
  return messagesIn(surroundings).map((message) => ({
    path: [...path, term.key],
    message: certain.includes(message) ? message : withUncheckedServers(message, surroundings),
  }));
}

/** For a warning that rests on the lists of tools, which may be wrong if a list is missing. */
export function withUncheckedServers(message: string, { servers, catalogs }: Surroundings): string {
  const unchecked = servers.filter((server) => !catalogs?.has(server));
  return unchecked.length > 0
    ? `${message} The tools of ${unchecked.join(', ')} could not be checked.`
    : message;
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
