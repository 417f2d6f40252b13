import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { isAlive } from './support/firewall.js';
import { connectAgent, HttpAgent, ShimAgent } from './support/raw-agent.js';
import { guardServer, openRoute } from './support/route.js';

describe('a stdio server', () => {
  it("is started for each agent, in that agent's folder", async () => {
    const { firewall, server } = await guardServer();
    const folders = ['one', 'two'].map((name) => join(firewall.directory, name));
    for (const cwd of folders) {
      mkdirSync(cwd);
      await connectAgent(firewall, 'stdio', 'up', { cwd });
    }
    expect(server.processes.map(({ cwd }) => cwd)).toEqual(folders);
  });

  it('gets its own variables and the basic ones, and no others', async () => {
    const { server } = await openRoute({
      env: { CLOUD_SECRET: 'not for servers', WANTED: 'yes', HTTPS_PROXY: 'http://127.0.0.1:9' },
      entry: { env: { PASSED: '${WANTED}' } },
    });
    const { env } = server.processes[0]!;
    expect(env).toMatchObject({ PASSED: 'yes', HTTPS_PROXY: 'http://127.0.0.1:9' });
    expect(env.PATH).toBeTruthy();
    for (const name of ['CLOUD_SECRET', 'WANTED', 'MCP_FIREWALL_HOME']) {
      expect(env).not.toHaveProperty(name);
    }
  });

  it('ends when its agent closes stdin, and the shim ends too', async () => {
    const { agent, server } = await openRoute();
    const shim = (agent as ShimAgent).process;
    shim.stdin.end();
    expect(await once(shim, 'exit')).toEqual([0, null]);
    await expect.poll(() => isAlive(server.processes[0]!.pid)).toBe(false);
  });

  it('ends when its shim is killed', async () => {
    const { agent, server } = await openRoute();
    (agent as ShimAgent).process.kill('SIGKILL');
    await expect.poll(() => isAlive(server.processes[0]!.pid)).toBe(false);
  });

  it('ends when its HTTP session is deleted', async () => {
    const { agent, server } = await openRoute({ from: 'http' });
    await (agent as HttpAgent).fetch({ method: 'DELETE' });
    await expect.poll(() => isAlive(server.processes[0]!.pid)).toBe(false);
  });

  it('ends with the daemon, whose agents are told why their calls failed', async () => {
    const { agent, server, firewall } = await openRoute({ script: { 'tools/call': () => {} } });
    const answer = agent.call('echo');
    await server.waitFor('tools/call');
    await firewall.stop();

    expect((await answer).error.message).toContain('The firewall stopped');
    expect(isAlive(server.processes[0]!.pid)).toBe(false);
    expect(await firewall.records('--tool', 'echo')).toMatchObject([{ outcome: 'failed' }]);
  });
});
