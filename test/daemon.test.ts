import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ControlClient } from '../src/control/client.js';
import {
  createFirewall,
  isAlive,
  replaceConfig,
  startFirewall,
  type TestFirewall,
} from './support/firewall.js';
import { listen } from './support/loopback.js';
import { connectAgent, ShimAgent } from './support/raw-agent.js';
import { startServer } from './support/scripted-server.js';

const IS_WINDOWS = process.platform === 'win32';
const MISSPELT = 'version: 1\npolcy: {}\n';

async function oneServer(extra: object = {}) {
  const server = await startServer('http');
  return { servers: { demo: server.config }, policy: { default: 'allow' }, ...extra };
}

function statusOf(firewall: TestFirewall) {
  return new ControlClient(firewall.home).status();
}

async function configLoads(firewall: TestFirewall) {
  return (await firewall.records()).filter(({ method }) => method === 'config/load').reverse();
}

describe('one daemon for a home', () => {
  const histories: Record<string, (firewall: TestFirewall) => Promise<unknown>> = {
    'in a new home': async () => undefined,
    'right after a stop': (firewall) => firewall.start().then(() => firewall.stop()),
    'right after a crash': (firewall) => firewall.start().then(() => firewall.kill()),
  };

  test.for(Object.entries(histories))('ten shims end up on one daemon %s', async ([, before]) => {
    const firewall = createFirewall(await oneServer());
    await before(firewall);
    const startsBefore = (await configLoads(firewall)).length;

    const shims = Array.from({ length: 10 }, () => new ShimAgent(firewall, 'demo'));
    const answers = await Promise.all(shims.map((shim) => shim.initialize()));

    expect(answers.filter(({ result }) => result)).toHaveLength(10);
    expect(await statusOf(firewall)).toMatchObject({ connections: 10 });
    await firewall.stop();
    // A straggler would take over now, and load the config.
    expect(await firewall.cli(['status'])).toMatchObject({ code: 1 });
    expect(await configLoads(firewall)).toHaveLength(startsBefore + 1);
  });

  test('a second serve says which daemon already runs', async () => {
    const firewall = await startFirewall({});
    const second = await firewall.cli(['serve']);
    expect(second.code).toBe(1);
    expect(second.stderr).toContain(`already runs for ${firewall.home.directory}`);
    expect(await statusOf(firewall)).toMatchObject({ pid: firewall.pid });
  });

  test('serve recovers from what a crash left behind', async () => {
    const firewall = await startFirewall({});
    const stale = firewall.address;
    await firewall.kill();
    expect(await firewall.cli(['status'])).toMatchObject({ code: 1 });

    await firewall.start();

    expect(firewall.pid).not.toBe(stale.pid);
    expect(await statusOf(firewall)).toMatchObject({ pid: firewall.pid });
    expect(existsSync(stale.agentSocket)).toBe(false);
  });

  test('serve recovers from an address that is not JSON', async () => {
    const firewall = createFirewall({});
    writeFileSync(firewall.home.addressFile, '{"pid":');
    await firewall.start();
    expect(await firewall.cli(['status'])).toMatchObject({ code: 0 });
  });

  test('a daemon outlives the command that started it, in an empty folder', async () => {
    const server = await startServer('stdio');
    const firewall = createFirewall({ servers: { demo: server.config } });
    // This resolves only when nothing holds the command's stdout and stderr any more.
    await firewall.cli(['tools', 'demo']);

    await connectAgent(firewall, 'http', 'demo');

    expect(server.processes.map(({ cwd }) => cwd)).toEqual([
      firewall.directory,
      firewall.home.workspace,
    ]);
    expect(readdirSync(firewall.home.workspace)).toEqual([]);
  });

  test('each of several commands that start a daemon hears why it cannot start', async () => {
    const firewall = createFirewall(MISSPELT);
    const outcomes = await Promise.all([1, 2, 3].map(() => firewall.cli(['tools', 'demo'])));
    for (const { code, stderr } of outcomes) {
      expect(code).toBe(1);
      expect(stderr).toContain(`${firewall.home.configFile}:2`);
    }
    expect(await configLoads(firewall)).toMatchObject(Array(3).fill({ decision: 'deny' }));
  });
});

describe('the port', () => {
  test('serve names a port that is taken, and leaves no address', async () => {
    const { port } = await listen(createServer());
    const firewall = createFirewall({ port });
    const { code, stderr } = await firewall.cli(['serve']);
    expect(code).toBe(1);
    expect(stderr).toContain(`Port ${port} is already in use`);
    expect(existsSync(firewall.home.addressFile)).toBe(false);
  });

  test('a background daemon serves shims without it, and takes it at a later reload', async () => {
    const other = await listen(createServer());
    const config = await oneServer({ port: other.port });
    const firewall = createFirewall(config);

    expect(await firewall.cli(['call', 'demo', 'echo'])).toMatchObject({ code: 0 });
    const { stdout } = await firewall.cli(['status']);
    expect(stdout).toMatch(/HTTP: +off/);
    expect(stdout).toContain(`Port ${other.port} is already in use`);

    await other.halt();
    await firewall.writeConfig(config);
    expect(firewall.port).toBe(other.port);
    expect(await statusOf(firewall)).not.toHaveProperty('portProblem');
  });

  test('the endpoint follows the config to a free port, but stays put for a taken one', async () => {
    const firewall = await startFirewall(await oneServer());
    const first = firewall.port;
    const [taken, free] = [await listen(createServer()), await listen(createServer())];

    await firewall.writeConfig(await oneServer({ port: taken.port }));
    expect(await statusOf(firewall)).toMatchObject({
      port: first,
      portProblem: expect.stringContaining(`Port ${taken.port}`),
    });

    await free.halt();
    replaceConfig(firewall.home, await oneServer({ port: free.port }));
    await expect.poll(() => firewall.port).toBe(free.port);
    const agent = await connectAgent(firewall, 'http', 'demo');
    expect(await agent.toolNames()).toEqual(['echo']);
  });
});

describe('stopping', () => {
  test.for(['stdio', 'http'] as const)(
    'stop answers a call in flight over %s, records it, and leaves nothing behind',
    async (transport) => {
      const server = await startServer('stdio', { 'tools/call': () => undefined });
      const firewall = await startFirewall(await oneServer({ servers: { demo: server.config } }));
      const { pid, agentSocket } = firewall.address;
      const agent = await connectAgent(firewall, transport, 'demo');
      const answer = agent.call('echo');
      await server.waitFor(({ method }) => method === 'tools/call');

      await firewall.stop();

      expect([pid, server.processes[0]!.pid].filter(isAlive)).toEqual([]);
      expect([firewall.home.addressFile, agentSocket].filter(existsSync)).toEqual([]);
      expect((await answer).text).toContain('stopped');
      expect(await firewall.records('--tool', 'echo')).toMatchObject([{ outcome: 'failed' }]);
    },
  );

  test('a call that a crash cut short is marked so at the next start', async () => {
    const server = await startServer('stdio', { 'tools/call': () => undefined });
    const firewall = await startFirewall(await oneServer({ servers: { demo: server.config } }));
    void (await connectAgent(firewall, 'stdio', 'demo')).call('echo');
    await server.waitFor(({ method }) => method === 'tools/call');

    await firewall.kill();
    await firewall.start();

    expect(await firewall.records('--tool', 'echo')).toMatchObject([{ outcome: 'interrupted' }]);
  });

  test.skipIf(IS_WINDOWS).for(['SIGINT', 'SIGTERM', 'SIGHUP'] as const)(
    '%s ends the daemon cleanly',
    async (signal) => {
      const firewall = createFirewall({});
      const daemon = firewall.spawn(['serve']);
      await once(daemon.stdout, 'data');
      daemon.kill(signal);
      expect(await once(daemon, 'exit')).toEqual([0, null]);
      expect(existsSync(firewall.home.addressFile)).toBe(false);
    },
  );

  test('a daemon that nothing can reach any more ends itself', async () => {
    const firewall = await startFirewall({});
    const { pid } = firewall;
    rmSync(firewall.home.addressFile);
    await expect.poll(() => isAlive(pid)).toBe(false);
  });
});

describe('the config', () => {
  test('a first start writes a starter that reads the sample and refuses a write', async () => {
    const firewall = createFirewall();
    await firewall.start('--port', '0');
    const path = join(firewall.home.directory, 'sample', 'hello.txt');
    const call = (tool: string, args: object) =>
      firewall.cli(['call', 'files', tool, JSON.stringify(args)]);

    const write = await call('write_file', { path, content: 'overwritten' });
    const read = await call('read_text_file', { path });

    expect(write).toMatchObject({ code: 1, stderr: expect.stringContaining('read-only-files') });
    expect(read).toMatchObject({ code: 0, stdout: expect.stringContaining('Hello from') });
    expect(await firewall.cli(['policy', 'check'])).toMatchObject({ code: 0 });
  });

  test('the starter leaves agents only the tools that the server marks read-only', async () => {
    const firewall = createFirewall();
    await firewall.start('--port', '0');
    const agent = await connectAgent(firewall, 'stdio', 'files');
    const { result } = await agent.request('tools/list');
    const hints = result.tools.map((tool: { annotations: object }) => tool.annotations);
    expect(hints).toMatchObject(Array(hints.length || 1).fill({ readOnlyHint: true }));
  });

  test('an edit is loaded unasked, a bad one is not, and the log has each', async () => {
    const firewall = await startFirewall(await oneServer());
    const call = async () => (await firewall.cli(['call', 'demo', 'echo'])).code;
    const problem = async () => (await statusOf(firewall))?.configProblem;

    replaceConfig(firewall.home, MISSPELT);
    await expect.poll(problem).toContain('polcy');
    expect((await firewall.cli(['status'])).stdout).toContain(`${firewall.home.configFile}:2`);
    expect(await call()).toBe(0);

    replaceConfig(firewall.home, await oneServer({ policy: { default: 'deny' } }));
    await expect.poll(problem).toBeUndefined();
    expect(await call()).toBe(1);

    const loads = await configLoads(firewall);
    expect(loads).toMatchObject([
      { decision: 'allow' },
      { decision: 'deny', detail: expect.stringContaining('polcy') },
      { decision: 'allow' },
    ]);
    expect(loads[2]?.policyVersion).not.toBe(loads[0]?.policyVersion);
  });
});

describe('the control API', () => {
  async function post(firewall: TestFirewall, path: string, key?: string): Promise<number> {
    const headers = key === undefined ? {} : { authorization: `Bearer ${key}` };
    const socketPath = firewall.address.controlSocket;
    const sent = request({ socketPath, path, method: 'POST', headers, agent: false }).end();
    const [response] = await once(sent, 'response');
    return response.resume().statusCode;
  }

  test('opens to the control key, and to no credential of an agent', async () => {
    const firewall = await startFirewall({});
    const { agentKey, controlKey } = firewall.address;
    for (const key of [undefined, '', agentKey, await firewall.addAgent('agent')]) {
      expect(await post(firewall, '/api/stop', key)).toBe(401);
    }
    expect(await post(firewall, '/api/reload', controlKey)).toBe(200);
  });
});

describe('the home', () => {
  test.skipIf(IS_WINDOWS)('is closed to other users, even if it was open before', async () => {
    const firewall = createFirewall(await oneServer());
    const { directory } = firewall.home;
    chmodSync(directory, 0o755);
    await firewall.cli(['call', 'demo', 'echo']);

    const names = ['.', ...readdirSync(directory, { recursive: true, encoding: 'utf8' })];
    expect(names).toEqual(expect.arrayContaining(['daemon.json', 'firewall.db', 'run', 'logs']));
    expect(names.filter((name) => statSync(join(directory, name)).mode & 0o077)).toEqual([]);
  });

  test.skipIf(IS_WINDOWS)('may have a path that is too long for a socket', async () => {
    const firewall = await startFirewall(await oneServer(), { homeName: 'long'.repeat(30) });
    const crashed = dirname(firewall.address.agentSocket);
    await firewall.kill();

    expect(await firewall.cli(['call', 'demo', 'echo'])).toMatchObject({ code: 0 });

    const sockets = dirname(firewall.address.agentSocket);
    expect(statSync(sockets).mode & 0o777).toBe(0o700);
    await firewall.stop();
    expect([crashed, sockets].filter(existsSync)).toEqual([]);
  });

  test('says what to do when it cannot be made', async () => {
    const firewall = createFirewall();
    writeFileSync(firewall.home.directory, 'a file');
    const { code, stderr } = await firewall.cli(['serve']);
    expect(code).toBe(1);
    expect(stderr).toContain('Set MCP_FIREWALL_HOME');
  });

  test("keeps a background daemon's log small", async () => {
    const firewall = createFirewall(await oneServer());
    const { logFile } = firewall.home;
    await firewall.cli(['tools', 'demo']);
    writeFileSync(logFile, 'old\n'.repeat(300_000));

    await firewall.stop();
    await firewall.cli(['tools', 'demo']);

    expect(readFileSync(logFile, 'utf8')).toMatch(/^\S+ MCP Firewall \S+ is running/);
    expect(readFileSync(`${logFile}.1`, 'utf8')).toContain('stopping');
  });
});
