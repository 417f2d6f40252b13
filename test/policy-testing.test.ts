/** The `policy` commands that need a log or a server. */
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { control, inboxOf } from './support/control.js';
import { createFirewall, parseJsonLines, type TestFirewall } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';
import { startServer, textResult } from './support/scripted-server.js';

const SECRET = 'a-credential-of-the-server';
const schemaOf = (properties: object) => ({ type: 'object', properties });
const tools = [
  { name: 'look', inputSchema: schemaOf({}), annotations: { readOnlyHint: true } },
  { name: 'write', inputSchema: schemaOf({ path: { type: 'string' }, text: { type: 'string' } }) },
  { name: 'pack', inputSchema: schemaOf({ paths: { type: 'array' } }) },
  { name: 'ship', inputSchema: schemaOf({}) },
];

const POLICY = `
  default: deny
  rules:
    - name: reads
      allow: { and: [mcp_annotation/readOnlyHint: true, date: { after: 2020-01-01 }] }
    - name: writes
      allow: { and: [mcp_tool: write, mcp_argument/path: { within: $project }] }
    - name: prompts
      allow: { and: [mcp_prompt: review] }
    - name: shipping
      ask: { and: [mcp_tool: ship] }
    - name: no-drafts
      mode: simulated
      deny: { and: [mcp_argument/path: { glob: '**/draft' }] }
`;

async function prepare(policy: string) {
  const script = { 'tools/list': () => ({ tools }), 'prompts/get': () => ({ messages: [] }) };
  const server = await startServer('http', script);
  const servers = { up: { ...server.config, headers: { 'X-Key': '${KEY}' } } };
  // One call carries the secret, to be masked in the log and not to be asked about.
  const config = { servers, policy: parse(policy), guards: { secrets: 'log' } };
  return { server, config, firewall: createFirewall(config, { env: { KEY: SECRET } }) };
}

/** Ten calls. Afterwards the link that one of them went through is gone. */
async function recordRun() {
  const { firewall, config } = await prepare(POLICY);
  await firewall.start();
  const project = join(firewall.directory, 'app');
  mkdirSync(project);
  symlinkSync(firewall.directory, join(project, 'link'));
  const agent = await connectAgent(firewall, 'stdio', 'up', { cwd: project });

  await agent.call('look');
  await agent.call('pack');
  await agent.request('prompts/get', { name: 'review' });
  await agent.call('write', { path: join(project, 'link', 'out') });
  await agent.call('write', { path: join(project, 'masked'), text: `key ${SECRET}` });
  await agent.call('write', { path: join(project, 'cut'), text: 'x'.repeat(300_000) });
  const draft = await agent.call('write', { path: join(project, 'draft'), text: 'hello' });
  expect(draft.result).toEqual(textResult('ran write'));
  await agent.call('write', { path: 7 });
  for (const decision of ['allow', 'deny']) {
    const answer = agent.call('ship', { decision });
    const [approval] = await inboxOf(firewall);
    await control(firewall, `POST /approvals/${approval!.id}`, { decision });
    await answer;
  }
  rmSync(join(project, 'link'));
  return { firewall, config };
}

function replay(firewall: TestFirewall, candidate: object | string, ...flags: string[]) {
  const text = typeof candidate === 'string' ? candidate : stringify(candidate);
  writeFileSync(join(firewall.directory, 'candidate.yaml'), text);
  return firewall.cli(['policy', 'replay', 'candidate.yaml', ...flags]);
}

it('replays a run: no change under the same rules, and each change under others', async () => {
  const { firewall, config } = await recordRun();
  expect(await firewall.cli(['policy', 'replay', firewall.home.configFile])).toEqual({
    code: 0,
    stdout: '10 calls replayed: no change.\n',
    stderr: '',
  });

  const adding = (deny: object) => {
    const rules = [...config.policy.rules, { name: 'new', deny }];
    return { ...config, policy: { ...config.policy, rules } };
  };
  const onText = adding({ and: [{ 'mcp_argument/text': { contains: 'hello' } }] });
  const { stdout, stderr } = await replay(firewall, onText, '--json');
  const unknown = { status: 'unknown', after: null, note: 'its arguments were masked or cut' };
  expect(parseJsonLines(stdout)).toMatchObject([
    { status: 'changed', tool: 'write', before: 'allow', after: 'deny', rules: ['new'] },
    unknown,
    unknown,
  ]);
  expect(stderr).toBe('10 calls replayed: 1 would change, 2 cannot be judged.\n');
  expect(await control(firewall, 'POST /config/replay', { text: stringify(onText) })).toEqual({
    status: 200,
    body: {
      totals: { same: 7, changed: 1, unknown: 2 },
      isPartial: false,
      calls: parseJsonLines(stdout),
    },
  });

  const [look] = await firewall.records('--tool', 'look');
  const later = new Date(Date.parse(String(look!.time)) + 1).toISOString();
  const fromThen = adding({ and: [{ mcp_tool: 'look' }, { date: { after: later } }] });
  expect((await replay(firewall, fromThen)).stdout).toBe('10 calls replayed: no change.\n');

  expect((await replay(firewall, onText)).stdout).toMatch(
    /write: allow -> deny \(new\)\n {2}The rule matched because .*the argument \w+ is "/,
  );

  const lockout = adding({ not: [{ mcp_tool: 'look' }] });
  expect((await replay(firewall, lockout, '--tool', 'look')).stdout).toMatch(
    /up look: allow -> deny \(new\): the agent's handshake would be refused\n1 call replayed/,
  );
});

it('drafts a policy from a run, and shows what decided a call and what would have', async () => {
  const { firewall, config } = await recordRun();
  const { stdout: draft } = await firewall.cli(['policy', 'suggest']);
  const up = { mcp_server: 'up' };
  const inProject = { 'mcp_argument/path': { within: '$project' } };
  expect(parse(draft).policy).toMatchObject({
    default: 'deny',
    rules: [
      { allow: { and: [up, { mcp_prompt: { in: ['review'] } }] } },
      { allow: { and: [up, { mcp_tool: { in: ['look'] } }] } },
      { allow: { and: [up, { mcp_tool: { in: ['write'] } }, inProject] } },
      { ask: { and: [up, { mcp_tool: { in: ['ship'] } }] } },
    ],
  });
  expect((await replay(firewall, draft)).stdout).toBe('10 calls replayed: no change.\n');

  const flagged = await firewall.records('--simulated');
  expect(flagged).toMatchObject([
    { decision: 'allow', rules: ['writes'], simulated: { decision: 'deny', rules: ['no-drafts'] } },
  ]);
  const { id, policyVersion } = flagged[0]!;
  expect((await firewall.cli(['policy', 'explain', '--record', String(id)])).stdout).toContain(
    'Decision: allow (writes).\nWith the simulated rules: deny (no-drafts).\n',
  );

  await firewall.writeConfig({ ...config, policy: { default: 'allow' } });
  const versions = parseJsonLines((await firewall.cli(['policy', 'versions', '--json'])).stdout);
  expect(versions.map(({ version }) => version)).toEqual([expect.any(String), policyVersion]);
  const { stdout: shown } = await firewall.cli([
    'policy',
    'show',
    String(policyVersion).slice(0, 8),
  ]);
  expect(parse(shown)).toEqual({ policy: config.policy, servers: { up: {} } });
  expect((await control(firewall, `GET /policy-versions/${policyVersion}`)).body.rules).toBe(shown);
  expect((await firewall.cli(['policy', 'show', 'zz'])).stderr).toContain(
    'No version of the rules starts',
  );

  const { body } = await control(firewall, 'POST /config/sentences', { text: stringify(config) });
  expect(body).toContainEqual(
    expect.objectContaining({
      name: 'writes',
      sentence: 'Allow when the tool is "write" and the argument path is within "$project".',
    }),
  );
});

it('checks names against what the server has, and leaves no daemon behind', async () => {
  const { firewall, server } = await prepare(`
    - deny: { and: [mcp_tool: wirte] }
    - deny: { and: [mcp_tool: write, mcp_argument/paht: a] }
    - deny: { and: [mcp_tool: pack, mcp_argument/paths: a] }
    - allow: { and: [mcp_annotation/readOnlyHint: true] }
  `);
  expect((await firewall.cli(['policy', 'check', '--offline'])).stdout).toContain('0 warnings');
  expect(server.httpRequests).toEqual([]);

  const { code, stderr } = await firewall.cli(['policy', 'check']);
  expect(code).toBe(0);
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringContaining('tool "wirte". Did you mean "write"?'),
    expect.stringContaining('argument "paht". Did you mean "path"?'),
    expect.stringContaining('write paths.*'),
  ]);
  const { stdout } = await firewall.cli(['policy', 'explain', 'up', 'look']);
  expect(stdout).toContain('Decision: allow (policy[3]).');
  expect((await firewall.cli(['status'])).code).toBe(1);
});
