import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { control, inboxOf } from '../support/control.js';
import { parseJsonLines } from '../support/firewall.js';
import { createManaged, startManaged, SYSTEM_FILE, writeManaged } from '../support/managed.js';
import { connectAgent, openAgent } from '../support/raw-agent.js';
import { greeting, startServer, toolsNamed } from '../support/scripted-server.js';
import { textOf } from '../support/stateless.js';
import { atTerminal } from '../support/terminal.js';

const PROFILE = 'https://example.com/baseline';
const OPEN = { default: 'allow' };
const on = (tool: string) => ({ and: [{ mcp_tool: tool }] });
const NO_DROP = { policy: [{ name: 'no-drop', deny: on('drop') }] };
const ASK_FIRST = { policy: [{ name: 'careful', ask: on('drop') }] };

async function database(script = {}) {
  const server = await startServer('http', {
    'tools/list': () => toolsNamed('echo', 'drop'),
    ...script,
  });
  const own = (entry = {}, rest = {}) => ({
    servers: { up: { ...server.config, ...entry } },
    policy: OPEN,
    ...rest,
  });
  return { server, own };
}

describe('a managed rule', () => {
  it('holds against every setting of the user, and says whose it is', async () => {
    const { server, own } = await database();
    const { firewall } = await startManaged(NO_DROP, own());
    const agent = await connectAgent(firewall, 'stdio', 'up');

    for (const loosened of [
      own({ tools: { drop: 'allow' } }),
      own({ policy: { ...OPEN, mode: 'simulated' } }, { policy: { mode: 'simulated' } }),
      own({}, { policy: { ...OPEN, rules: [{ name: 'managed/no-drop', allow: on('drop') }] } }),
      'policy: [broken',
    ]) {
      await firewall.writeConfig(loosened);
      expect(textOf(await agent.call('drop'))).toMatch(/"managed\/no-drop".*administrator/);
    }
    expect(await agent.toolNames()).toEqual(['echo']);
    expect(textOf(await agent.call('echo'))).toBe('ran echo');
    expect(server.all('tools/call')).toHaveLength(1);

    const [refused] = await firewall.records('--tool', 'drop');
    expect(refused).toMatchObject({
      rules: ['managed/no-drop'],
      reasons: expect.arrayContaining(['managed-policy']),
    });
    expect(
      (await firewall.cli(['policy', 'show', String(refused!.policyVersion)])).stdout,
    ).toContain('name: no-drop');
  });

  it('comes into force by itself, and is not answered by an earlier grant', async () => {
    const { server, own } = await database();
    const { firewall, file } = await startManaged(undefined, own({ tools: { drop: 'ask' } }));
    const agent = await connectAgent(firewall, 'stdio', 'up');
    const answer = async (scope: string) => {
      const [approval] = await inboxOf(firewall);
      return control(firewall, `POST /approvals/${approval!.id}`, { decision: 'allow', scope });
    };
    await Promise.all([agent.call('drop'), answer('always')]);
    expect(textOf(await agent.call('drop'))).toBe('ran drop');

    writeManaged(file, ASK_FIRST);
    await expect
      .poll(async () => (await control(firewall, 'GET /status')).body.managedFiles)
      .toEqual([SYSTEM_FILE]);
    const asked = agent.call('drop');
    expect(await inboxOf(firewall)).toMatchObject([
      { isGrantable: false, rules: expect.arrayContaining(['managed/careful']) },
    ]);
    expect(await answer('always')).toMatchObject({
      status: 409,
      body: { error: expect.stringContaining('only once') },
    });
    expect(server.all('tools/call')).toHaveLength(2);
    await answer('once');
    expect(textOf(await asked)).toBe('ran drop');

    writeManaged(file, NO_DROP);
    await firewall.writeConfig(own({ tools: { drop: 'ask' } }));
    expect(textOf(await agent.call('drop'))).toContain('managed/no-drop');
  });

  it('is only tightened by the file that MCP_FIREWALL_MANAGED names', async () => {
    const { own } = await database();
    const { firewall } = createManaged({ ...NO_DROP, approvals: { terminal: false } }, own());
    const further = join(firewall.directory, 'team.yaml');
    const rules = [{ allow: on('drop') }, { name: 'no-echo', deny: on('echo') }];
    writeManaged(further, { policy: { ...OPEN, rules }, approvals: { terminal: true } });
    firewall.env.MCP_FIREWALL_MANAGED = further;
    const agent = await connectAgent(firewall, 'stdio', 'up');

    expect(textOf(await agent.call('drop'))).toContain('managed/no-drop');
    expect(textOf(await agent.call('echo'))).toContain('managed/no-echo');
    expect((await control(firewall, 'POST /approvals/x', { decision: 'allow' })).status).toBe(403);
  });
});

describe('managed approvals', () => {
  it('may be remembered where the administrator says so, and never where they say not', async () => {
    const { own } = await database();
    const remembering = (remember: boolean) => ({ ...ASK_FIRST, approvals: { remember } });
    const { firewall, deliver } = await startManaged(
      remembering(true),
      own({ tools: { echo: 'ask' } }),
    );
    const agent = await connectAgent(firewall, 'stdio', 'up');
    for (const tool of ['drop', 'echo']) {
      const call = agent.call(tool);
      const [approval] = await inboxOf(firewall);
      await control(firewall, `POST /approvals/${approval!.id}`, {
        decision: 'allow',
        scope: 'always',
      });
      await call;
      expect(textOf(await agent.call(tool))).toBe(`ran ${tool}`);
    }

    await deliver(remembering(false));
    void agent.call('drop');
    void agent.call('echo');
    expect(await inboxOf(firewall, 2)).toMatchObject([
      { isGrantable: false },
      { isGrantable: false },
    ]);
  });

  it('take no yes from a terminal when that is ruled out, and still take a no', async () => {
    const { server, own } = await database();
    const managed = { ...ASK_FIRST, approvals: { terminal: false } };
    const { firewall } = await startManaged(managed, own({}, { approvals: { terminal: true } }));
    const call = (await connectAgent(firewall, 'stdio', 'up')).call('drop');
    const [{ id }] = await inboxOf(firewall);

    expect(await atTerminal(firewall, ['approvals', 'allow', id], { input: 'y\n' })).toContain(
      'forbids approving in a terminal',
    );
    expect((await firewall.cli(['approvals', 'deny', id])).code).toBe(0);
    expect(textOf(await call)).toContain('denied by the user');
    expect(server.all('tools/call')).toEqual([]);
  });
});

describe('a managed profile', () => {
  it("is not met by the user's attestation, and is by the server's word or the administrator's", async () => {
    const [silent, proven] = await Promise.all([
      startServer('http'),
      startServer('http', { initialize: greeting({ profiles: [PROFILE] }) }),
    ]);
    const managed = { profiles: { required: [PROFILE] } };
    const servers = {
      silent: { ...silent.config, profiles: { attested: [PROFILE] } },
      proven: proven.config,
    };
    const { firewall, deliver } = await startManaged(managed, {
      servers,
      profiles: { required: [] },
      policy: OPEN,
    });
    const greet = async (name: string) => (await openAgent(firewall, 'stdio', name)).initialize();

    expect((await greet('silent')).error.message).toContain(
      `lacks the required profile ${PROFILE}`,
    );
    expect((await greet('proven')).error).toBeUndefined();
    await deliver({
      ...managed,
      servers: { vouched: { url: silent.url, profiles: { attested: [PROFILE] } } },
    });
    expect((await greet('silent')).error).toBeUndefined();
  });
});

describe('the list of servers', () => {
  it('keeps any other from being started or contacted, by any name or variable', async () => {
    const [listed, other, local] = await Promise.all([
      startServer('http'),
      startServer('http'),
      startServer('stdio'),
    ]);
    const servers = {
      renamed: listed.config,
      tracker: other.config,
      filled: { url: `\${TARGET:-${listed.url}}` },
      local: local.config,
    };
    const managed = {
      organization: 'Example',
      contact: 'it@example.com',
      servers: { tracker: listed.config },
    };
    const { firewall } = createManaged(managed, { servers, policy: OPEN });
    firewall.env.TARGET = other.url;
    await firewall.start();

    for (const name of ['tracker', 'filled', 'local']) {
      const { error } = await (await openAgent(firewall, 'stdio', name)).initialize();
      expect(error.message).toMatch(/not among those that Example permits.*it@example.com/);
    }
    const hub = await connectAgent(firewall, 'stdio');
    expect(await hub.toolNames()).toEqual(['renamed__echo']);
    await hub.call('renamed__echo');
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { server: 'renamed', grounds: { knownAs: 'tracker' } },
    ]);
    expect((await firewall.cli(['login', 'tracker', '--no-browser'])).stderr).toContain(
      'not among',
    );
    expect((await control(firewall, 'GET /servers/local/tools')).body.error).toContain('not among');
    expect((await firewall.cli(['status'])).stdout).toMatch(/^local .*not among/m);
    expect([other.httpRequests, local.processes]).toEqual([[], []]);
  });

  it('ends the connections to a server that leaves it', async () => {
    const server = await startServer('stdio');
    const own = { servers: { up: server.config }, policy: OPEN };
    const { firewall, deliver } = await startManaged({ servers: { up: server.config } }, own);
    const agent = await connectAgent(firewall, 'stdio', 'up');
    expect(textOf(await agent.call('echo'))).toBe('ran echo');

    await deliver({ servers: {} });
    expect(textOf(await agent.call('echo'))).toContain('not among');
    await expect.poll(() => server.streamCount).toBe(0);
  });
});

describe('a managed file that cannot be used', () => {
  it('refuses every call until it is mended, with no fall back on the last good one', async () => {
    const { server, own } = await database();
    const { firewall, file, deliver } = await startManaged({}, own());
    const agent = await connectAgent(firewall, 'stdio', 'up');
    const faults: [make: () => void, cause: string][] = [
      [() => writeFileSync(file, 'policy: { default: alow }'), ':1:11: '],
      [() => writeFileSync(file, ''), 'empty'],
      [() => writeFileSync(file, Buffer.from([0x80, 0x81])), 'UTF-8'],
      [() => mkdirSync(file), 'a folder'],
      [() => symlinkSync(`${file}.gone`, file, 'junction'), 'link to a file that does not exist'],
    ];

    for (const [make, cause] of faults) {
      rmSync(file, { recursive: true, force: true });
      make();
      await firewall.writeConfig(own());
      const said = textOf(await agent.call('echo'));
      expect(said).toContain('the managed config is unusable');
      expect(said).toContain(cause);
    }
    expect(server.all('tools/call')).toEqual([]);
    expect((await firewall.cli(['status'])).stdout).toContain('every call is refused');
    expect(await firewall.cli(['doctor'])).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/FAIL +managed/),
    });

    rmSync(file);
    await deliver({});
    expect(textOf(await agent.call('echo'))).toBe('ran echo');
  });

  it('refuses from the start, as does a named file that is missing', async () => {
    const { server, own } = await database();
    const { firewall } = createManaged(undefined, own());
    firewall.env.MCP_FIREWALL_MANAGED = join(firewall.directory, 'missing.yaml');
    const { error } = await (await openAgent(firewall, 'stdio', 'up')).initialize();

    expect(error.message).toMatch(/unusable.*missing.yaml: There is no such managed file/);
    expect(server.httpRequests).toEqual([]);
  });
});

describe('an administrator', () => {
  it('checks a draft, and tries it on a call and on the log', async () => {
    const { own } = await database();
    const { firewall } = await startManaged(undefined, own());
    await firewall.cli(['call', 'up', 'drop']);
    const draft = join(firewall.directory, 'draft.yaml');
    const otlp = { url: 'https://logs.example/v1/logs', headers: { Key: 'hunter2-hunter2' } };
    writeManaged(draft, { ...NO_DROP, audit: { otlp } });

    const [none, shown, json, explained, replayed] = await Promise.all([
      firewall.cli(['managed']),
      firewall.cli(['managed', draft]),
      firewall.cli(['managed', draft, '--json']),
      firewall.cli(['policy', 'explain', 'up', 'drop', '--managed', draft]),
      firewall.cli(['policy', 'replay', firewall.home.configFile, '--managed', draft]),
    ]);
    expect(none.stdout).toContain('This machine has no managed config');
    expect(shown.stdout).toMatch(/sent to https:\/\/logs.example\.\n[^]*managed\/no-drop: Deny/);
    expect(parseJsonLines(json.stdout)).toMatchObject([
      { file: draft, rules: [{ decision: 'deny' }] },
    ]);
    expect(shown.stdout + json.stdout).not.toContain('hunter2');
    expect(explained.stdout).toMatch(/\[yes\] managed\/no-drop: deny[^]*Decision: deny/);
    expect(replayed.stdout).toContain('allow -> deny');

    writeManaged(draft, 'severs: {}');
    expect(await firewall.cli(['managed', draft])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('"servers"'),
    });
  });
});
