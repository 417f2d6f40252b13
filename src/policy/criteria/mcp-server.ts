import { stringMatcher, type StringMatcher } from '../matchers.js';
import { suggest } from '../syntax/suggest.js';
import { codes, type Check } from './criterion.js';

export const mcpServer = stringMatcher.transform((matcher): Check => ({
  matches: ({ server }) => matcher.test(server),
  reason: codes('mcp-server'),
  only: matcher.only,
  warnings: ({ servers }) => doubts(matcher, servers),
}));

function doubts({ names, fragments, test }: StringMatcher, servers: readonly string[]): string[] {
  if (fragments.length > 0 && !servers.some(test)) {
    return ['This matches none of the servers that the rule applies to.'];
  }
  return names
    .filter((name) => !servers.includes(name))
    .map((name) => {
      const advice = servers.length > 0 ? suggest(name, servers) : 'Add it under "servers".';
      return `The rule applies to no server named ${JSON.stringify(name)}. ${advice}`;
    });
}
