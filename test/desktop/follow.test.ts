import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { developmentNodeRuntime, ensureDaemonRunning } from '../../app/main/runtime.js';
import { watchDaemon, NO_DAEMON_SNAPSHOT } from '../../app/main/watch-daemon.js';
import { ControlClient } from '../../src/control/client.js';
import { createFirewall, MAIN } from '../support/firewall.js';
import { openRoute } from '../support/route.js';

const runtime = developmentNodeRuntime(join(dirname(MAIN), '..', 'desktop'), {
  npm_node_execpath: process.execPath,
});

describe('the shell', () => {
  it('follows a held call, a block, a crash, and the daemon that it starts next', async () => {
    const { agent, firewall } = await openRoute({
      from: 'http',
      config: { policy: { default: 'ask' } },
    });
    const client = new ControlClient(firewall.home);
    const quit = new AbortController();
    let seen = NO_DAEMON_SNAPSHOT;
    const following = watchDaemon(client, (snapshot) => (seen = snapshot), quit.signal);
    onTestFinished(() => quit.abort());

    const refused = agent.call('echo');
    await expect.poll(() => seen.approvals).toMatchObject([{ tool: 'echo' }]);
    await client.setBlocked(true, 'tray');
    await refused;
    await expect.poll(() => seen).toMatchObject({ status: { isBlocked: true }, approvals: [] });

    await firewall.kill();
    await expect.poll(() => seen.status).toBeUndefined();
    await ensureDaemonRunning(runtime, firewall.env);
    await expect.poll(() => seen.status?.pid).toBe(firewall.pid);
    quit.abort();
    await following;
  });

  it('says why a daemon does not start', async () => {
    const firewall = createFirewall('version: 1\nservers: 5');
    await expect(ensureDaemonRunning(runtime, firewall.env)).rejects.toThrow(/config\.yaml/);
  });
});
