/** Finds rules that are valid but unlikely to do what their author meant. */
import type { Policy } from './compile.js';
import {
  conditionLeaves,
  type Condition,
  type ConditionGroup,
  type ConditionLeaf,
} from './condition.js';
import { knownToolsOf, type LintContext } from './criteria/criterion.js';
import type { UncompiledPolicy } from './schema.js';
import type { ConfigFinding, ConfigPath } from './syntax/findings.js';

export function lintPolicy({ rules }: UncompiledPolicy, context: LintContext): ConfigFinding[] {
  return rules.flatMap((rule) => lintCondition(rule.block, [...rule.path, rule.decision], context));
}

/** Whether a rule names a tool or an argument, and so can be checked against a server's tools. */
export function policyNamesTools(policy: Policy): boolean {
  return Object.values((policy.simulated ?? policy).rules)
    .flat()
    .flatMap(({ source }) => conditionLeaves(source.block))
    .some(({ key }) => /^mcp_(tool|argument)/.test(key));
}

/** Within an `and`, the other criteria concern only the servers and tools that it names. */
function narrow({ operator, terms }: ConditionGroup, outer: LintContext): LintContext {
  const leaves = operator === 'and' ? terms.filter((term) => 'check' in term) : [];
  const passes = (key: string, names: { server: string; tool?: string }): boolean => {
    const facts = { ...names, method: 'tools/call', agent: '', identity: outer.identity };
    return leaves.every((leaf) => leaf.key !== key || leaf.check.matches(facts, false));
  };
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

export function lintCondition(
  term: Condition,
  path: ConfigPath,
  context: LintContext,
): ConfigFinding[] {
  if ('groups' in term) {
    return term.groups.flatMap((group) => {
      const inner = narrow(group, context);
      const groupPath = [...path, group.operator];
      const ofTerms = group.terms.flatMap((each, index) => {
        const namesServer = 'key' in each && each.key === 'mcp_server';
        return lintCondition(each, [...groupPath, index], namesServer ? context : inner);
      });
      return [...lintGroup(group).map((message) => ({ path: groupPath, message })), ...ofTerms];
    });
  }
  const { only, warnings } = term.check;
  const messagesIn = (known: LintContext): string[] =>
    only?.length === 0 ? ['No value can satisfy this matcher.'] : (warnings?.(known) ?? []);
  const certain = messagesIn({ ...context, catalogs: undefined, tools: undefined });
  return messagesIn(context).map((message) => ({
    path: [...path, term.key],
    message: certain.includes(message) ? message : withUncheckedServersNote(message, context),
  }));
}

/** For a warning that is based on the lists of tools: names the servers whose list is missing. */
export function withUncheckedServersNote(
  message: string,
  { servers, catalogs }: LintContext,
): string {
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
  const contradicted = operator === 'and' && leaves.find((leaf) => isContradicted(leaf, leaves));
  return contradicted
    ? [`No "${contradicted.key}" can satisfy all of these at once. Did you mean "or"?`]
    : [];
}

function isContradicted({ key, check }: ConditionLeaf, leaves: ConditionLeaf[]): boolean {
  const { only } = check;
  if (!only || only.length === 0) {
    return false;
  }
  const alike = leaves.filter((leaf) => leaf.key === key);
  return !only.some((value) => alike.every(({ check }) => check.only?.includes(value) ?? true));
}
