import { stringMatcher } from '../matchers.js';
import { PROTOCOL_METHODS } from '../protocol-messages.js';
import { didYouMean } from '../syntax/suggest.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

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
