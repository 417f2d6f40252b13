import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { lintPolicy } from './lint.js';
import { policySchema, toUncompiledPolicy } from './schema.js';

function warningsOf(block: string): string[] {
  const source = toUncompiledPolicy(policySchema.parse(parse(`deny: { ${block} }`)), ['policy']);
  const surroundings = { servers: ['files', 'tracker'], identity: { groups: [], claims: {} } };
  return lintPolicy(source, surroundings).map(({ message }) => message);
}

it.each([
  ['and: []', 'is empty'],
  ['or: [reject: true]', 'use "accept: true"'],
  ['and: [mcp_tool: a, mcp_tool: { in: [b, c] }]', 'Did you mean "or"?'],
  ['and: [mcp_tool: { in: [] }]', 'No value can satisfy'],
  ['and: [agent: { is: a, starts_with: b }]', 'No value can satisfy'],
  ['and: [mcp_tool: admin_*]', 'not a wildcard'],
  ['and: [mcp_tool: "a, b"]', 'read as one name'],
  ['and: [mcp_tool: mcp__files__write]', 'Use mcp_server: files'],
  ['and: [or: [mcp_server: fiels]]', 'Did you mean "files"?'],
  ['and: [mcp_server: { not_in: [traker] }]', 'Did you mean "tracker"?'],
  ['and: [mcp_server: { starts_with: db }]', 'none of the servers'],
  ['and: [mcp_method: resource/read]', 'Did you mean "resources/read"?'],
  ['and: [domain: example.com]', '"identity.email" is not set'],
  ['and: [groups: staff]', '"identity" is not set'],
])('warns of %s', (block, warning) => {
  expect(warningsOf(block)).toEqual([expect.stringContaining(warning)]);
});

it.each([
  'or: [mcp_tool: a, mcp_tool: b, reject: true]',
  'and: [mcp_tool: { in: [a, b] }, mcp_tool: b, mcp_server: { ends_with: s }]',
  'and: [mcp_tool: { not_in: [] }, mcp_method: notifications/progress]',
])('leaves %s alone', (block) => {
  expect(warningsOf(block)).toEqual([]);
});
