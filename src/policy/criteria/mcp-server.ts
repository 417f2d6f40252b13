import { stringMatcher, type StringMatcher } from '../matchers.js';
import { didYouMean } from '../syntax/suggest.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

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
