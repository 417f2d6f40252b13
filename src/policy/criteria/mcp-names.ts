import { stringMatcher, type StringMatcher } from '../matchers.js';
import { PROTOCOL_METHODS } from '../protocol-messages.js';
import { didYouMean } from '../syntax/suggest.js';
import { knownToolsOf, reasonCodes, type CriterionCheck, type LintContext } from './criterion.js';

export const mcpServerCriterion = stringMatcher.transform((matcher): CriterionCheck => ({
  matches: ({ server }) => matcher.test(server),
  reason: reasonCodes('mcp-server'),
  only: matcher.only,
  warnings: ({ servers }) => lintServerNames(matcher, servers),
}));

function lintServerNames(
  { names, fragments, test }: StringMatcher,
  servers: readonly string[],
): string[] {
  if (fragments.length > 0 && !servers.some(test)) {
    return ['This matches none of the servers that the rule applies to.'];
  }
  return names
    .filter((name) => !servers.includes(name))
    .map((name) => {
      const advice = servers.length > 0 ? didYouMean(name, servers) : 'Add it under "servers".';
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

export const mcpMethodCriterion = stringMatcher.transform(
  ({ test, only, names }): CriterionCheck => ({
    matches: ({ method }) => test(method),
    reason: reasonCodes('mcp-method'),
    only,
    warnings: () =>
      names
        .filter((name) => !KNOWN_MCP_METHODS.includes(name) && !name.startsWith('notifications/'))
        .map(
          (name) =>
            `MCP has no method ${JSON.stringify(name)}. ${didYouMean(name, KNOWN_MCP_METHODS)}`,
        ),
  }),
);

export const mcpToolCriterion = stringMatcher.transform(
  ({ test, testNormalized: fits, only, names, fragments }): CriterionCheck => ({
    matches: ({ method, tool }, inDoubt) =>
      method === 'tools/call' && tool !== undefined && fits(tool, inDoubt),
    // These are the codes of Pomerium's manual. Its source says "-match" and "-no-match".
    reason: ({ method }, matched) => {
      if (matched) {
        return 'mcp-tool-ok';
      }
      return method === 'tools/call' ? 'mcp-tool-unauthorized' : 'mcp-not-a-tool-call';
    },
    only,
    warnings: (surroundings) => {
      const slips = [...names, ...fragments].flatMap((text) =>
        lintToolName(text, surroundings.servers),
      );
      return slips.length > 0 ? slips : lintUnknownTools(names, test, surroundings);
    },
  }),
);

function lintUnknownTools(
  names: readonly string[],
  test: (name: string) => boolean,
  surroundings: LintContext,
): string[] {
  const offered = knownToolsOf(surroundings)?.map(({ name }) => name);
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
    return [`The * in ${quoted} is not a wildcard. Write { glob: ${quoted} }.`];
  }
  if (/[,|\s\p{Cf}]/u.test(text)) {
    return [`${quoted} is read as one name. To match any of several, write { in: [a, b] }.`];
  }
  const server = servers.find((name) => text.replace(/^mcp__/, '').startsWith(`${name}__`));
  return server === undefined
    ? []
    : [`Rules see a tool's own name, without the prefix in ${quoted}. Use mcp_server: ${server}.`];
}
