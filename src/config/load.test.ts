import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../test/support/database.js';
import { evaluatePolicy } from '../policy/decide.js';
import { ConfigError } from './error.js';
import { loadConfig, parseConfig } from './load.js';
import type { Config } from './schema.js';

const FILE = join('home', 'config.yaml');
const STDIO = 'servers:\n  a:\n    command: run\n    ';
const HTTP = 'servers:\n  a:\n    url: https://example.com\n    ';

function configOf(text: string): Config {
  return parseConfig(FILE, text).config;
}

function errorOf(text: string): string {
  try {
    parseConfig('c.yaml', text);
  } catch (error) {
    if (error instanceof ConfigError) {
      return error.message;
    }
    throw error;
  }
  throw new Error('The config loaded.');
}

function fileWith(bytes: Buffer): string {
  const file = join(temporaryFolder(), 'config.yaml');
  writeFileSync(file, bytes);
  return file;
}

describe('a valid config', () => {
  it.each(['version: 1', '{}', 'servers:\npolicy:\nlimits:\n'])('has defaults: %j', (text) => {
    expect(configOf(text)).toEqual({
      version: 1,
      port: 7411,
      agent_sign_in: {
        enabled: true,
        access_token_lifetime: 900_000,
        sign_in_lifetime: 7_776_000_000,
        dynamic_registration: true,
        client_domains: [],
      },
      identity: { groups: [], claims: {} },
      profiles: { required: [], preferred: [], definitions: {} },
      keychain: 'system',
      decisions: [],
      audit: {},
      flowMemoryMs: 14_400_000,
      approvals: { hold_seconds: 50, remember: true, remembersManaged: true, terminal: true },
      limits: {
        max_request_bytes: 33_554_432,
        max_response_bytes: 67_108_864,
        max_stdio_response_bytes: 10_485_760,
        max_request_values: 250_000,
        max_response_values: 1_000_000,
        max_bytes_in_flight: 134_217_728,
        max_unread_bytes: 4_194_304,
        max_requests_in_flight: 1024,
        max_connections: 1024,
        max_children: 64,
        session_idle_seconds: 600,
        connect_seconds: 30,
        list_wait_seconds: 2,
        stall_seconds: 10,
      },
      servers: new Map(),
    });
  });

  it('may be JSON, indented with tabs', () => {
    const json = { limits: { connect_seconds: 0.5 }, servers: { a: { url: '${BASE}/mcp' } } };
    const config = configOf(JSON.stringify(json, null, '\t'));
    expect(config.limits.connect_seconds).toBe(0.5);
    expect(config.servers.get('a')).toMatchObject({ kind: 'http', url: '${BASE}/mcp' });
  });

  it('passes numbers, booleans and ~ to a server as they were written', () => {
    const text = `${STDIO}args: [007, &v 1.10, True, ~, null, 0x1F, ""]\n    env: { V: *v }`;
    expect(configOf(text).servers.get('a')).toMatchObject({
      args: ['007', '1.10', 'True', '~', 'null', '0x1F', ''],
      env: { V: '1.10' },
    });
  });

  it('tells apart ids that differ only past the precision of a number', () => {
    const decisions = ['90071992547409931', '90071992547409932'].map((user) => {
      const rule = `policy: { allow: { and: [user: ${user}] } }`;
      const text = `identity: { user: 90071992547409931 }\n${STDIO}${rule}`;
      const { identity, servers } = configOf(text);
      const facts = { server: 'a', method: 'prompts/get', agent: 'x', identity };
      return evaluatePolicy(servers.get('a')!.policy, facts).decision;
    });
    expect(decisions).toEqual(['allow', 'deny']);
  });

  it.each([
    ['sub', resolve('home', 'sub')],
    ['~', homedir()],
    ['~/work', join(homedir(), 'work')],
    ['~work', resolve('home', '~work')],
  ])('resolves the cwd %s', (cwd, expected) => {
    expect(configOf(`${STDIO}cwd: ${cwd}`).servers.get('a')).toMatchObject({ cwd: expected });
  });

  it('takes any name of the permitted form', () => {
    const { servers } = configOf('servers: { constructor: { command: a }, 007: { command: a } }');
    expect([...servers.keys()]).toEqual(['constructor', '007']);
  });

  it('gives each server the global profiles and rules, and its own', () => {
    const { servers, identity } = configOf(`
      profiles: { required: [urn:a], preferred: [urn:p] }
      policy: { ask: { and: [agent: x] } }
      servers:
        plain: { command: run }
        own:
          command: run
          profiles: { required: [urn:b, urn:a], attested: [urn:b] }
          policy: { rules: [deny: { and: [agent: x] }] }`);
    expect(servers.get('own')?.profiles).toEqual({
      required: ['urn:a', 'urn:b'],
      preferred: ['urn:p'],
      definitions: [],
      attested: ['urn:b'],
    });
    const rules = [...servers.values()].map(
      ({ name, policy }) =>
        evaluatePolicy(policy, { server: name, method: 'm', agent: 'x', identity }).rules,
    );
    expect(rules).toEqual([['policy.ask'], ['servers.own.policy.rules[0]']]);
  });
});

describe('an error', () => {
  it('gives the place and a suggestion for each problem, in the order of the file', () => {
    const text = 'policy:\n  deny:\n    and:\n      - mcp_tol: x\nprot: 1\nservers: {a: {ulr: b}}';
    expect(errorOf(text).split('\n')).toEqual([
      'c.yaml:4:9: policy.deny.and[0]: Unknown criterion "mcp_tol". Did you mean "mcp_tool"?',
      'c.yaml:5:1: Unknown key "prot". Did you mean "port"?',
      'c.yaml:6:15: servers.a: Unknown key "ulr". Did you mean "url"?',
    ]);
  });

  it.each([
    ['', '1:1: The config is empty'],
    ['# only a comment\n', 'The config is empty'],
    ['port: 1\nport: 2', '2:1: This key appears twice'],
    ['{"port": 1, "port": 2}', '1:13: This key appears twice'],
    ['port: 1\n---\nport: 2', 'second YAML document'],
    ['port:\u00a01\nversion: 1', 'no-break'],
    ['```yaml\nport: 1\n```', 'code fence'],
    ['// note\n{\n"port": 1\n}', 'Start a comment with'],
    ['version: 2', '"version: 1" only'],
    ['port: 70000', 'at most 65535'],
    ['limits: { max_request_bytes: 268435457 }', 'at most 268435456'],
    ['limits: { connect_seconds: 0 }', 'more than 0'],
    ['profiles: { required: [baseline] }', 'whole URL'],
    ['profiles: { attested: [urn:a] }', 'Unknown key "attested"'],
    ['servers: { __proto__: { command: a } }', 'cannot be a key'],
    ['servers: { -a: { command: a } }', "A server's name"],
    [`servers: { ${'a'.repeat(65)}: { command: a } }`, "A server's name"],
    ['servers: { a: {} }', 'needs a "command"'],
    ['servers: { a: { url: "ftp://example.com" } }', 'http:// or https://'],
    [`${STDIO}url: https://example.com`, 'not both'],
    [`${STDIO}args: [\${A}]`, 'needs quotes'],
    [`${STDIO}cwd: \${HOME}`, 'not filled in'],
    [`${HTTP}headers: { Mcp-Session-Id: a }`, 'sets this header itself'],
    [`${HTTP}headers: { A: b, a: c }`, 'appears twice'],
    ['policy: { default: alow }', 'Did you mean "allow"?'],
    ['policy: { deny: {} }', 'Expected and, or, not or nor'],
    ['policy: { deny: { mcp_tool: a } }', 'Expected and, or, not or nor'],
    ['policy: [name: a]', 'The rule is empty'],
    ['policy: [{ mode: simulate, deny: { or: [accept: 1] } }]', 'Did you mean "simulated"'],
    ['policy: &p { deny: { and: [*p] } }', 'an alias contains itself'],
    [
      `policy: [&r { name: x, deny: { or: [accept: 1] } }]\n${STDIO}policy: [*r]`,
      '5:14: servers.a.policy[0].name: policy[0] has the same name',
    ],
  ])('refuses %j', (text, message) => {
    expect(errorOf(text)).toContain(message);
  });

  it.each([
    ['mcp_arguments/path: a', 'Unknown criterion'],
    ['constructor: a', 'Unknown criterion'],
    ['mcp_tool: { like: a }', 'Unknown key "like"'],
    ['mcp_tool: { start_with: a }', 'Did you mean "starts_with"?'],
    ['mcp_tool: {}', 'The matcher is empty'],
    ['mcp_tool: { is: }', 'The value is missing'],
    ['mcp_tool: ""', 'must not be empty'],
    ['mcp_tool: [a, b]', '{ in: [a, b] }'],
    ['mcp_tool: “a”', 'Curly quotes'],
    ['mcp_tool/a: b', 'takes no'],
    ['claim: a', 'claim/NAME'],
    ['accept: false', 'cannot be switched off'],
    ['{ agent: a, user: b }', 'one criterion'],
    ['or: []', 'nested operator is empty'],
  ])('refuses the criterion %s', (criterion, message) => {
    expect(errorOf(`policy: { deny: { and: [${criterion}] } }`)).toContain(message);
  });

  it('refuses aliases that multiply without end', () => {
    const levels = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
    expect(errorOf(['k0: &a0 x', ...levels].join('\n'))).toContain('aliases expanded');
  });

  it.each([
    `${STDIO}env: { KEY=hunter2 }`,
    `${STDIO}env: { KEY: a,hunter2 }`,
    `${STDIO}env: [KEY=hunter2]`,
    `${STDIO}env:\n    KEY=hunter2: x`,
    ...['!', '*', '&', '|', '@', '"', '"\\', '{', '${', 'a: '].map(
      (start) => `${STDIO}env:\n      KEY: ${start}hunter2`,
    ),
    `${STDIO}args: [hunter2: x]`,
    `${STDIO}args: hunter2`,
    `${HTTP}headers: { A: "hunter2\\r\\nB: c" }`,
    `${HTTP}headers: { Authorization:Bearer hunter2 }`,
    'servers: { a: { url: "https://me:hunter2@example.com" } }',
    'servers: { a: { url: "https://[hunter2" } }',
    'servers: { a: { url: https://example.com/?key=a,hunter2 } }',
    'servers: { https://example.com/hunter2 }',
    'decisions: [{ type: sgnl, url: https://a.example, headers: { Key: a,hunter2 } }]',
    'audit: { otlp: { url: https://a.example, headers: { Key: a,hunter2 } } }',
    `${HTTP}oauth: { token_params: { key: a,hunter2 } }`,
    'identity: { provider: { issuer: https://a.example, client_id: a, auth_params: { hunter2 } } }',
  ])('repeats no secret from %j', (text) => {
    expect(errorOf(text)).toMatch(/^c\.yaml:\d+:\d+: /);
    expect(errorOf(text)).not.toContain('unter2');
  });
});

describe('the file', () => {
  const text = `# café 🙂\n${STDIO}args:\n      - |\n        two\n        línes\n`;
  const utf16 = (content: string) => Buffer.from(content, 'utf16le');

  it.each([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a mark', Buffer.from(`\uFEFF${text}`)],
    ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['CR', Buffer.from(text.replaceAll('\n', '\r'))],
    ['UTF-16LE', utf16(text)],
    ['UTF-16LE with a mark', utf16(`\uFEFF${text}`)],
    ['UTF-16BE', utf16(text).swap16()],
    ['UTF-16BE with a mark', utf16(`\uFEFF${text}`).swap16()],
  ])('reads the same in %s', (_, bytes) => {
    const loaded = loadConfig(fileWith(bytes));
    expect(loaded.config.servers.get('a')).toMatchObject({ args: ['two\nlínes\n'] });
    expect(loaded.digest).toBe(createHash('sha256').update(text).digest('hex'));
  });

  it.each([
    [':2:6: This is not valid UTF-8', Buffer.from('port: 1\n# café', 'latin1')],
    ['not valid UTF-16LE', utf16('\uFEFFport: 1').subarray(0, -1)],
    ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0])],
    ['mix encodings', Buffer.concat([Buffer.from('port: 1\n'), utf16('# appended')])],
  ])('is refused with "%s"', (message, bytes) => {
    expect(() => loadConfig(fileWith(bytes))).toThrow(message);
  });

  it('is named when it is missing', () => {
    const missing = `${fileWith(Buffer.alloc(0))}.gone`;
    expect(() => loadConfig(missing)).toThrow(`${missing}: There is no such file`);
  });
});
