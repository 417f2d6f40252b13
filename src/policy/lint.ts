/** Finds rules that are valid, and yet unlikely to do what was meant. */
import type { Policy } from './compile.js';
import {
  conditionLeaves,
  type Condition,
  type ConditionBlock,
  type ConditionGroup,
  type ConditionLeaf,
} from './condition.js';
import { knownToolsOf, type LintContext } from './criteria/criterion.js';
import type { PolicySource } from './schema.js';
import { snippetConfigPath, type SnippetDefinitions } from './snippets.js';
import type { ConfigFinding, ConfigPath } from './syntax/findings.js';

export function lintPolicy({ rules }: PolicySource, surroundings: LintContext): ConfigFinding[] {
  return rules.flatMap(({ block, path, decision }) => {
    return lintBlock(block, [...path, decision], surroundings);
  });
}

export function lintSnippets(
  snippets: SnippetDefinitions,
  surroundings: LintContext,
): ConfigFinding[] {
  return Object.entries(snippets).flatMap(([name, versions]) =>
    Object.entries(versions).flatMap(([version, block]) =>
      lintBlock(block, snippetConfigPath(name, versions, version), surroundings),
    ),
  );
}

/** Whether a server's list of tools could show one of the rules to be a mistake. */
export function policyNamesTools(policy: Policy): boolean {
  return Object.values((policy.simulated ?? policy).rules)
    .flat()
    .flatMap(({ source }) => conditionLeaves(source.block))
    .some(({ key }) => /^mcp_(tool|argument)/.test(key));
}

/** Within an `and`, the other criteria concern only the servers and tools that it names. */
function narrow({ operator, terms }: ConditionGroup, outer: LintContext): LintContext {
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
  const offered = knownToolsOf({ ...outer, servers });
  const isForPrompts = leaves.some(({ key }) => key === 'mcp_prompt');
  const tools = offered?.filter(
    (tool) =>
      (outer.tools?.includes(tool) ?? true) &&
      !isForPrompts &&
      passes('mcp_tool', { server: '', tool: tool.name }),
  );
  return { ...outer, servers, tools };
}

function lintBlock(
  { groups }: ConditionBlock,
  blockPath: ConfigPath,
  surroundings: LintContext,
): ConfigFinding[] {
  return groups.flatMap((group) => {
    const inner = narrow(group, surroundings);
    const around = (term: Condition): LintContext =>
      'key' in term && term.key === 'mcp_server' ? surroundings : inner;
    const path = [...blockPath, group.operator];
    return [
      ...lintGroup(group).map((message) => ({ path, message })),
      ...group.terms.flatMap((term, index) => lintTerm(term, [...path, index], around(term))),
    ];
  });
}

function lintTerm(term: Condition, path: ConfigPath, surroundings: LintContext): ConfigFinding[] {
  if ('groups' in term) {
    return lintBlock(term, path, surroundings);
  }
  const { only, warnings } = term.check;
  const messagesIn = (known: LintContext): string[] =>
    only?.length === 0 ? ['No value can satisfy this matcher.'] : (warnings?.(known) ?? []);
  const certain = messagesIn({ ...surroundings, catalogs: undefined, tools: undefined });
  return messagesIn(surroundings).map((message) => ({
    path: [...path, term.key],
    message: certain.includes(message) ? message : noteUncheckedServers(message, surroundings),
  }));
}

/** For a warning that rests on the lists of tools, which may be wrong if a list is missing. */
export function noteUncheckedServers(message: string, { servers, catalogs }: LintContext): string {
  const unchecked = servers.filter((server) => !catalogs?.has(server));
  return unchecked.length > 0
    ? `${message} The tools of ${unchecked.join(', ')} could not be checked.`
    : message;
}

function lintGroup({ operator, terms }: ConditionGroup): string[] {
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

function isContradicted(
  { key, check: { only } }: ConditionLeaf,
  leaves: readonly ConditionLeaf[],
): boolean {
  if (!only || only.length === 0) {
    return false;
  }
  const alike = leaves.filter((leaf) => leaf.key === key);
  return !only.some((value) => alike.every(({ check }) => check.only?.includes(value) ?? true));
}
