import { userInfo } from 'node:os';
import { describe, expect, it, vi } from 'vitest';
import { stringify } from 'yaml';
import { flowLabelsOf } from '../../enforcement/guards/flows/labels.js';
import { RateLimiter } from '../../enforcement/guards/rate-limits.js';
import { evaluatePolicy, isAlwaysDenied, possibleDecisions } from '../../policy/decide.js';
import { DECISIONS } from '../../policy/schema.js';
import { checkProfileRequirements } from '../../proxy/profiles/negotiation.js';
import { parseConfig } from '../load.js';
import { applyManagedConfig } from './apply.js';
import { parseManagedLayer } from './layer.js';
import { managedFileLocations, systemManagedConfigPath } from './load.js';
import fc from 'fast-check';

const url = 'https://db.example/mcp';
const PROFILE = 'https://example.com/baseline';
const yaml = (value: object) => stringify(value, { aliasDuplicateObjects: false });
const layerOf = (managed: object) => parseManagedLayer('managed.yaml', yaml(managed));

/** The user has one server, which they call `mine`. The strongest layer comes first. */
function inForce(own: object, entry: object, ...managed: object[]) {
  const text = yaml({ ...own, servers: { mine: { url, ...entry } } });
  const config = applyManagedConfig(parseConfig('config.yaml', text).config, {
    layers: managed.map(layerOf),
  });
  return { config, server: config.servers.get('mine')! };
}

const call = (tool: string) => ({
  server: 'mine',
  method: 'tools/call',
  tool,
  agent: 'coder',
  identity: { groups: [], claims: {} },
});
const on = (tool: string) => ({ and: [{ mcp_tool: tool }] });

describe('the rules in force', () => {
  const tool = fc.constantFrom('a', 'b', 'c');
  const decision = fc.constantFrom(...DECISIONS);
  const mode = fc.constantFrom('enforced', 'simulated');
  const rule = fc
    .tuple(decision, tool, mode)
    .map(([kind, name, mode]) => ({ [kind]: on(name), mode }));
  const policy = fc.record(
    { default: decision, mode, rules: fc.array(rule, { maxLength: 4 }) },
    { requiredKeys: [] },
  );
  const tools = fc.dictionary(tool, decision);

  it("are the stricter of the administrator's and the user's, whatever either writes", () => {
    fc.assert(
      fc.property(
        policy,
        policy,
        policy,
        policy,
        tools,
        tool,
        (system, further, global, own, tools, name) => {
          const decisionOf = (...args: Parameters<typeof inForce>) =>
            evaluatePolicy(inForce(...args).server.policy, call(name)).decision;
          const alone = [
            ...[system, further].map((each) =>
              decisionOf({ policy: { default: 'allow', ...each } }, {}),
            ),
            decisionOf({ policy: global }, { policy: own, tools }),
          ];
          const strictest = DECISIONS.find((each) => alone.includes(each));
          const { server } = inForce(
            { policy: global },
            { policy: own, tools },
            { policy: system },
            { policy: further },
          );

          expect(evaluatePolicy(server.policy, call(name)).decision).toBe(strictest);
          expect(possibleDecisions(server.policy, call(name))).toEqual([strictest]);
          expect(isAlwaysDenied(server.policy, call(name))).toBe(strictest === 'deny');
        },
      ),
      { numRuns: 200 },
    );
  });

  it("go by the administrator's name for a server, and the administrator's snippets", () => {
    const { server } = inForce(
      { snippets: { risky: on('nothing') }, policy: { default: 'allow' } },
      {},
      {
        servers: { database: { url } },
        snippets: { risky: on('drop') },
        policy: [
          { name: 'safe', deny: { and: [{ mcp_server: 'database' }, { snippet: 'risky' }] } },
        ],
      },
    );

    expect(evaluatePolicy(server.policy, call('drop'))).toMatchObject({
      decision: 'deny',
      rules: ['managed/safe'],
      reasons: expect.arrayContaining(['managed-policy']),
    });
  });

  it('record what a simulated managed rule would do', () => {
    const managed = { policy: [{ name: 'soon', mode: 'simulated', deny: on('drop') }] };
    const { server } = inForce({ policy: { default: 'allow' } }, {}, managed);

    expect(evaluatePolicy(server.policy, call('drop'))).toMatchObject({
      decision: 'allow',
      simulated: { decision: 'deny', rules: ['managed/soon'] },
    });
  });

  it("take ~ for the account's home, whatever HOME says", () => {
    vi.stubEnv('HOME', '/elsewhere');
    const { rules } = layerOf({
      policy: [{ deny: { and: [{ 'mcp_argument/path': { within: ['~/.ssh'] } }] } }],
    });
    vi.unstubAllEnvs();

    expect(rules[0]!.block.groups[0]!.terms).toMatchObject([
      { written: { within: [`${userInfo().homedir}/.ssh`] } },
    ]);
  });

  it("take ~ in a glob for the account's home too", () => {
    const managed = {
      policy: [{ deny: { and: [{ 'mcp_argument/path': { glob: '~/.ssh/**' } }] } }],
    };
    const { server } = inForce({ policy: { default: 'allow' } }, {}, managed);
    const locate = (path: string) => [path.replace('~', '/elsewhere')];
    const decisions = [userInfo().homedir, '~', '/elsewhere'].map(
      (home) =>
        evaluatePolicy(server.policy, {
          ...call('read'),
          locate,
          arguments: { path: `${home}/.ssh/id` },
        }).decision,
    );

    expect(decisions).toEqual(['deny', 'deny', 'allow']);
  });
});

describe('profiles', () => {
  const required = { profiles: { required: [PROFILE] } };
  const attested = { profiles: { attested: [PROFILE] } };

  it('may be attested by the administrator who requires them, and by nobody below', () => {
    const listing = { servers: { database: { url, ...attested } } };

    expect(inForce({}, {}, { ...required, ...listing }).server.profiles.attested).toEqual([
      PROFILE,
    ]);
    expect(inForce({}, attested, required).server.profiles.attested).toEqual([]);
    expect(inForce({}, {}, required, listing).server.profiles.attested).toEqual([]);
    expect(inForce(required, attested, {}).server.profiles.attested).toEqual([PROFILE]);
  });

  it("do not take the user's word where a managed rule reads them", () => {
    const managed = { policy: { default: 'deny', allow: { and: [{ profile: PROFILE }] } } };

    expect(inForce({}, attested, managed).server.profiles.attested).toEqual([]);
  });

  it("must meet the administrator's definition and the user's", () => {
    const defined = (demands: object) => ({ profiles: { definitions: { [PROFILE]: demands } } });
    const { server } = inForce(
      defined({ https: false, min_mcp_version: '2025-06-18' }),
      {},
      defined({ https: true }),
    );

    expect(() =>
      checkProfileRequirements(server.profiles, [PROFILE], {
        isHttps: false,
        revision: '2024-11-05',
      }),
    ).toThrow(/demands HTTPS; it demands MCP 2025-06-18/);
  });
});

describe('guards', () => {
  it('are raised to the minimum modes, and may be raised further', () => {
    const minimum = {
      pins: 'ask',
      flows: 'ask',
      secrets: { results: 'redact' },
      flow_memory: '1h',
    };
    const { config, server } = inForce(
      { guards: { flows: 'deny', flow_memory: '1s' } },
      { guards: { pins: 'off', secrets: 'off' } },
      { guards: minimum },
    );

    expect(server.guards).toMatchObject({
      pins: 'ask',
      flows: 'deny',
      secrets: { arguments: 'off', results: 'redact' },
    });
    expect(config.flowMemoryMs).toBe(3_600_000);
  });

  it('keep a flow in mind for the usual time, where the administrator names no other', () => {
    const memoryUnder = (managed: object) =>
      inForce({ guards: { flow_memory: '0.001s' } }, {}, managed).config.flowMemoryMs;
    const usual = inForce({}, {}).config.flowMemoryMs;

    expect(memoryUnder({ guards: { flows: 'deny' } })).toBe(usual);
    expect(memoryUnder({ servers: { db: { url, guards: { flows: 'ask' } } } })).toBe(usual);
    expect(memoryUnder({ guards: { flows: 'off' } })).toBe(1);
  });

  it('keep the labels that a user would take away', () => {
    const { server } = inForce({}, { labels: [] }, { guards: { flows: 'ask' } });
    const listed = inForce(
      {},
      { labels: ['untrusted'] },
      { servers: { db: { url, labels: ['private'] } } },
    );

    expect(flowLabelsOf(server, 'post', { openWorldHint: true })).toEqual(['outbound']);
    expect(flowLabelsOf(listed.server, 'query', {})).toEqual(['private', 'untrusted']);
  });

  it('count the calls to a server under any of its names', () => {
    const managed = {
      servers: { db: { url, guards: { rate_limits: [{ calls: 1, per: '1h' }] } } },
    };
    const { rateLimits } = inForce({}, {}, managed).server.guards;
    const limiter = new RateLimiter(() => 0);
    limiter.count(rateLimits, { agent: 'a', server: 'mine', tool: 'query' });

    expect(
      limiter.check(rateLimits, { agent: 'a', server: 'renamed', tool: 'query' }),
    ).toMatchObject([{ code: 'rate-limited' }]);
  });
});

it("puts the administrator's identity and services in place of the user's, or before them", () => {
  const services = (host: string) => ({
    decisions: [{ type: 'authzen', url: `https://${host}/` }],
    audit: { otlp: { url: `https://${host}/v1/logs` } },
    directory: { entities: { User: `${host}.csv` } },
  });
  const { config } = inForce(
    { ...services('mine.example'), identity: { groups: ['admins'] } },
    {},
    { ...services('company.example'), identity: null, agent_sign_in: { enabled: false } },
  );

  expect(config.identity.groups).toEqual([]);
  expect(config.agent_sign_in.enabled).toBe(false);
  expect(config.decisions.map(({ url }) => new URL(url).host)).toEqual([
    'company.example',
    'mine.example',
  ]);
  expect(config.directory?.entities.User?.file).toContain('company.example');
  expect(config.audit.otlp?.url).toContain('company.example');
});

it("keeps a team policy's name for a server, where the system's file has no list", () => {
  expect(inForce({}, {}, {}, { servers: { db: { url } } }).server.knownAs).toBe('db');
});

it('permits no server with an empty list', () => {
  expect(inForce({}, {}, { servers: null }).server.forbiddenReason).toContain('is not among');
  expect(inForce({}, {}, {}).server.forbiddenReason).toBeUndefined();
});

describe('a server that the list refuses', () => {
  const browser = { command: '/bin/npx', args: ['-y', '@playwright/mcp@1.0.0'], env: ['DEBUG'] };
  const servers = {
    other: { command: '/bin/npx', args: ['-y', 'other'] },
    browser,
    db: { url: 'https://db.example/mcp' },
  };
  const local = { ...browser, url: undefined, env: {} };

  it.each([
    [
      { ...local, env: { DEBUG: '1', MCP_LOG_LEVEL: 'hunter2' } },
      'the entry "browser", but the variable MCP_LOG_LEVEL is not permitted.',
    ],
    [{ ...local, env: { A: 'hunter2', B: '' } }, 'the variables A, B are not permitted'],
    [{ ...local, args: ['-y', 'hunter2'] }, 'its argument 2 must be exactly "other"'],
    [
      { ...local, args: [...browser.args, 'hunter2'] },
      '"browser", but it must have 2 arguments, not 3',
    ],
    [{ ...local, command: 'npx' }, '"browser", but its command must be "/bin/npx"'],
    [{ ...local, command: 'hunter2' }, 'No entry has its command.'],
    [{ url: 'https://db.example/hunter2' }, `"db", but its URL's path is not permitted`],
    [{ url: 'https://db.example/mcp?key=hunter2' }, "its URL's query is not permitted"],
    [{ url: 'https://db.example:8443/mcp' }, "its URL's port is not permitted"],
    [{ url: 'http://db.example/mcp' }, 'its URL must start with https://'],
    [{ url: 'https://db.example/${PART}' }, 'its URL has a variable'],
    [{ url: 'https://hunter2.example/mcp' }, 'No entry has its host.'],
  ])('is told what did not fit, and none of its values: %j', (entry, words) => {
    const { forbiddenReason } = inForce({}, entry, { servers }).server;
    expect(forbiddenReason).toContain(words);
    expect(forbiddenReason).not.toContain('hunter2');
  });

  it('is compared with the entry of its own name, if none is closer', () => {
    const { server } = inForce({}, {}, { servers: { mine: { url: 'https://a.example/mcp' } } });
    expect(server.forbiddenReason).toContain(`"mine", but its URL's host is not permitted`);
  });
});

describe('a managed file', () => {
  const denying = (criterion: object) => ({ policy: [{ deny: { and: [criterion] } }] });
  const otlp = (changes: object) => ({
    audit: { otlp: { url: 'https://logs.example/v1/logs', ...changes } },
  });

  it.each([
    [denying({ groups: 'contractors' }), 'Add "identity"'],
    [
      { snippets: { a: { and: [{ domain: 'x' }] } }, ...denying({ snippet: 'a' }) },
      'Add "identity"',
    ],
    [{ decisions: [{ type: 'authzen', url }] }, 'Add "identity"'],
    [denying({ day_of_week: 'sat,sun' }), 'a "timezone"'],
    [denying({ time_of_day: { after: '18:00', timezone: null } }), 'zone'],
    [denying({ date: { after: '2027-01-01' } }), 'a "timezone"'],
    [otlp({ headers: { 'X-Tenant': '${TENANT}' } }), 'The user controls what'],
    [otlp({ tls: { ca: '~/ca.pem' } }), 'The user controls what'],
    [{ port: 1 }, 'Unknown key'],
  ])('is invalid where the user could decide: %j', (managed, message) => {
    expect(() => layerOf(managed)).toThrow(message);
  });

  it.each([
    denying({ date: { after: '2027-01-01T00:00:00Z' } }),
    otlp({ headers: { Authorization: 'Bearer ${secret:collector}' } }),
    { servers: { a: { command: '/opt/db', args: ['a', '**'] }, b: { command: '/opt/db' } } },
  ])('is valid where the user cannot: %j', (managed) => {
    expect(layerOf(managed).warnings).toEqual([]);
  });

  it.each([
    [{ servers: { a: { command: 'npx' } } }, "The user's PATH"],
    [
      { servers: { a: { command: '/bin/npx', args: ['@playwright/mcp@*'] } } },
      'The * in "@playwright/mcp@*" is not a wildcard',
    ],
    [{ servers: { a: { command: '/opt/*/db' } } }, 'Write the exact command'],
    [{ servers: { a: { command: '/opt/db', env: ['DB_*'] } } }, 'List each variable'],
    [{ servers: { a: { command: '/opt/db', args: ['${HOME}'] } } }, 'No server can match'],
    [
      { servers: { a: { url }, b: { url: 'https://db.example/*' } } },
      '"b" permits this server too',
    ],
    [
      {
        servers: {
          a: { command: '/opt/db', args: ['--production', '*'] },
          b: { command: '/opt/db', args: ['**'] },
        },
      },
      '"b" permits this server too',
    ],
    [denying({ 'mcp_argument/path': { within: '$project/keys' } }), 'chooses the project'],
    [
      { guards: { rate_limits: [{ calls: 1, per: '1h', server: 'db' }] } },
      'can rename their servers',
    ],
    [denying({ mcp_server: 'db' }), 'users can rename their servers'],
    [denying({ agent: 'bot' }), 'The user chooses the agent'],
    [{ policy: [{ allow: on('a') }] }, 'changes nothing'],
  ])('warns of %j', (managed, message) => {
    expect(
      layerOf(managed)
        .warnings.map((each) => each.message)
        .join(),
    ).toContain(message);
  });

  it("is looked for in the system's place, whatever the variables say", () => {
    const variables = {
      MCP_FIREWALL_MANAGED: '/x.yaml',
      MCP_FIREWALL_MANAGED_ROOT: '/x',
      ProgramFiles: 'X:',
    };

    expect(managedFileLocations(variables)[0]).toEqual(managedFileLocations({})[0]);
    expect(systemManagedConfigPath('linux')).toBe('/etc/mcp-firewall/managed.yaml');
  });
});
