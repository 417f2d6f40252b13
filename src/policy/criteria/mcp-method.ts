import { HOUSEKEEPING_METHODS } from '../housekeeping.js';
import { stringMatcher } from '../matchers.js';
import { suggest } from '../syntax/suggest.js';
import { codes, type Check } from './criterion.js';

export const KNOWN_METHODS = [
  'tools/call',
  'resources/read',
  'prompts/get',
  'sampling/createMessage',
  ...HOUSEKEEPING_METHODS,
];

export const mcpMethod = stringMatcher.transform(({ test, only, names }): Check => ({
  matches: ({ method }) => test(method),
  reason: codes('mcp-method'),
  only,
  warnings: () =>
    names
      .filter((name) => !KNOWN_METHODS.includes(name) && !name.startsWith('notifications/'))
      .map((name) => `MCP has no method ${JSON.stringify(name)}. ${suggest(name, KNOWN_METHODS)}`),
}));
