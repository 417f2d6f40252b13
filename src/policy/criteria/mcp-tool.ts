import { stringMatcher } from '../matchers.js';
import type { Check } from './criterion.js';

export const mcpTool = stringMatcher.transform(({ test, only, names, fragments }): Check => ({
  matches: ({ method, tool }) => method === 'tools/call' && tool !== undefined && test(tool),
  // These are the codes of Pomerium's manual. Its source says "-match" and "-no-match".
  reason: ({ method }, matched) => {
    if (matched) {
      return 'mcp-tool-ok';
    }
    return method === 'tools/call' ? 'mcp-tool-unauthorized' : 'mcp-not-a-tool-call';
  },
  only,
  warnings: ({ servers }) => [...names, ...fragments].flatMap((text) => doubts(text, servers)),
}));

function doubts(text: string, servers: readonly string[]): string[] {
  const quoted = JSON.stringify(text);
  if (text.includes('*')) {
    return [`The * in ${quoted} is not a wildcard. Use starts_with, ends_with or contains.`];
  }
  if (/[,|\s\p{Cf}]/u.test(text)) {
    return [`${quoted} is read as one name. To match any of several, write { in: [a, b] }.`];
  }
  const server = servers.find((name) => text.replace(/^mcp__/, '').startsWith(`${name}__`));
  return server === undefined
    ? []
    : [`Rules see a tool's own name, without the prefix in ${quoted}. Use mcp_server: ${server}.`];
}
