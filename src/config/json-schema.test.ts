import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { configJsonSchema } from './json-schema.js';
import { parseConfig } from './load.js';

const validate = new Ajv2020({ strict: false, validateFormats: false }).compile(configJsonSchema());

it.each([
  '{}',
  'servers:\npolicy:\n',
  `
identity: { email: dev@example.com, groups: [engineering, 7] }
snippets:
  hours: { and: [day_of_week: mon-fri, time_of_day: { after: '09:00', timezone: UTC }] }
  safe: { versions: { 1: { or: [mcp_annotation/readOnlyHint: true] } } }
servers:
  files: { command: npx, args: [-y, 3], env: { DEBUG: true }, tools: { write_file: ask } }
  tracker: { url: 'https://a.example/mcp', oauth: { client_id: 12, scopes: read, resource: false } }
  other: { url: 'https://b.example/mcp', oauth: , policy: [deny: { or: [accept: true] }] }
policy:
  default: ask
  rules:
    - name: nested
      mode: simulated
      deny:
        and:
          - snippet: hours
          - not: [or: [mcp_argument/paths.*: { within: [$project, ~/notes] }, groups: admins]]
          - mcp_tool: { in: [a, b], glob: 'a*' }`,
])('accepts what the loader does (%#)', (text) => {
  expect(() => parseConfig('config.yaml', text)).not.toThrow();
  expect(validate(parse(text)), JSON.stringify(validate.errors)).toBe(true);
});

it.each([
  'prot: 1',
  'servers: { a: { comand: x } }',
  'servers: { a: { url: "https://a.example", oauth: { scope: [a] } } }',
  'policy: { default: maybe }',
  'policy: { rules: [{ denny: { and: [accept: true] } }] }',
  'policy: { deny: { and: [mcp_tol: a] } }',
  'policy: { deny: { and: [or: [mcp_tool: { startswith: a }]] } }',
  'policy: { deny: { and: [mcp_argument/a: { gt: many }] } }',
  'policy: { deny: { and: [time_of_day: { after: "09:00", zone: UTC }] } }',
])('refuses %s, as the loader does', (text) => {
  expect(() => parseConfig('config.yaml', text)).toThrow();
  expect(validate(parse(text))).toBe(false);
});
