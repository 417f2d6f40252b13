/** `mcp_server`, `mcp_method` and `mcp_tool`, with the warnings for names that do not exist. */
import { literalStarWarning, stringMatcher, type StringMatcher } from '../matchers.js';
import { PROTOCOL_METHODS } from '../protocol-messages.js';
import { didYouMean } from '../syntax/suggest.js';
import {
  explainName,
  knownToolsOf,
  reasonCodePair,
  type CriterionCheck,
  type LintContext,
} from './criterion.js';

export const mcpServerCriterion = stringMatcher.transform((matcher): CriterionCheck => ({
  matches: ({ server }) => matcher.test(server),
  reason: reasonCodePair('mcp-server'),
  explain: explainName('server'),
  only: matcher.only,
  warnings: ({ servers }) => lintServerNames(matcher, servers),
}));

function lintServerNames(matcher: StringMatcher, servers: readonly string[]): string[] {
  if (matcher.fragments.length > 0 && !servers.some(matcher.test)) {
    return ['This matches none of the servers that the rule applies to.'];
  }
  return matcher.names
    .filter((name) => !servers.includes(name))
    .map((name) => {
      const advice = didYouMean(name, servers, 'Add it under "servers".');
      return `The rule applies to no server named ${JSON.stringify(name)}. ${advice}`;
    });
}

export const KNOWN_MCP_METHODS = [
  'tools/call',
  'resources/read',
  'prompts/get',
  'sampling/createMessage',
  ...PROTOCOL_METHODS,
];

export const mcpMethodCriterion = stringMatcher.transform((matcher): CriterionCheck => ({
  matches: ({ method }) => matcher.test(method),
  reason: reasonCodePair('mcp-method'),
  explain: explainName('method'),
  only: matcher.only,
  warnings: () => matcher.names.flatMap(lintMethodName),
}));

function lintMethodName(name: string): string[] {
  return KNOWN_MCP_METHODS.includes(name) || name.startsWith('notifications/')
    ? []
    : [`MCP has no method ${JSON.stringify(name)}. ${didYouMean(name, KNOWN_MCP_METHODS)}`];
}

export const mcpToolCriterion = stringMatcher.transform((matcher): CriterionCheck => ({
  matches: ({ method, tool }, inDoubt) =>
    method === 'tools/call' && tool !== undefined && matcher.testNormalized(tool, inDoubt),
  // These are the codes of Pomerium's manual. Its source says "-match" and "-no-match".
  reason: ({ method }, matched) => {
    const failure = method === 'tools/call' ? 'mcp-tool-unauthorized' : 'mcp-not-a-tool-call';
    return matched ? 'mcp-tool-ok' : failure;
  },
  explain: explainName('tool', matcher.testNormalized),
  only: matcher.only,
  warnings: (context) => {
    const operands = [...matcher.names, ...matcher.fragments];
    const mistakes = operands.flatMap((text) => lintToolName(text, context.servers));
    return mistakes.length > 0 ? mistakes : lintUnknownTools(matcher, context);
  },
}));

function lintUnknownTools({ names, test }: StringMatcher, context: LintContext): string[] {
  const offered = knownToolsOf(context)?.map(({ name }) => name);
  if (!offered?.length) {
    return [];
  }
  const unknown = names.filter((name) => !offered.includes(name));
  if (unknown.length === 0 && !offered.some(test)) {
    return ['This matches none of the tools of the servers that the rule applies to.'];
  }
  return unknown.map(
    (name) =>
      `No server that the rule applies to has a tool ${JSON.stringify(name)}. ${didYouMean(name, offered)}`,
  );
}

function lintToolName(text: string, servers: readonly string[]): string[] {
  const quoted = JSON.stringify(text);
  if (text.includes('*')) {
    return [literalStarWarning(text)];
  }
  if (/[,|\s\p{Cf}]/u.test(text)) {
    return [`${quoted} is read as one name. To match any of several, write { in: [a, b] }.`];
  }
  const server = servers.find((name) => text.replace(/^mcp__/, '').startsWith(`${name}__`));
  return server === undefined
    ? []
    : [`Rules see a tool's own name, without the prefix in ${quoted}. Use mcp_server: ${server}.`];
}
