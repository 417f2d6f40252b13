import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parseJsonLines } from '../support/firewall.js';
import { shareDaemon, spawnLogin, whoami, type Scene } from './scene.js';

const setScene = shareDaemon();

describe('servers list', () => {
  async function listed(scene: Scene) {
    return parseJsonLines((await scene.cli(['servers', 'list', '--json'])).stdout)[0];
  }

  async function listedWithoutDaemon(scene: Scene) {
    await scene.firewall.stop();
    const row = await listed(scene);
    await scene.firewall.start();
    return row;
  }

  it('shows the sign-in and who is connected, with a daemon and without', async () => {
    const scene = await setScene();
    const needed = { signIn: 'needed', connected: false };
    expect(await listed(scene)).toMatchObject({ signIn: 'none' });
    await expect(scene.connect()).rejects.toThrow(scene.howToSignIn);
    expect(await listedWithoutDaemon(scene)).toMatchObject(needed);
    expect((await scene.cli(['servers', 'list'])).stdout).toContain('needs sign-in');

    await scene.signedInAgent();
    expect((await scene.cli(['servers', 'list'])).stdout).toMatch(/ signed in +tester\n/);
    expect(await listedWithoutDaemon(scene)).toMatchObject({
      signIn: 'signed-in',
      connected: true,
      agents: [],
    });

    await scene.control.logout(scene.name);
    expect(await listed(scene)).toMatchObject(needed);
    const records = await scene.firewall.records('--server', scene.name);
    const changes = records.filter(({ kind }) => kind === 'token');
    expect(changes.map(({ method }) => method)).toEqual(['oauth/logout', 'oauth/login']);

    scene.server.isOpen = () => true;
    expect(await whoami(await scene.connect())).toBe('nobody');
    expect(await listed(scene)).toMatchObject({ signIn: 'none', connected: true });
  });
});

// Elsewhere the system chooses the browser, and a test cannot stand in for it.
describe.runIf(process.platform === 'linux' && !process.env.WSL_DISTRO_NAME)('a browser', () => {
  it('opens only when a user asks, at an address in which no shell finds a command', async () => {
    const scene = await setScene();
    const { firewall, provider } = scene;
    const [browser, tabs] = [join(firewall.directory, 'browser'), join(firewall.directory, 'tabs')];
    writeFileSync(browser, `#!/bin/sh\nprintf '%s\\n' "$1" >> '${tabs}'\n`, { mode: 0o700 });
    firewall.env.BROWSER = browser;
    await scene.restart();
    provider.metadata = { authorization_endpoint: `${provider.url}/$(word)` };

    for (let attempt = 0; attempt < 5; attempt += 1) {
      await expect(scene.connect()).rejects.toThrow(scene.howToSignIn);
    }
    await spawnLogin(firewall, scene.name, '--no-browser');
    const { url } = await spawnLogin(firewall, scene.name);

    const opened = () => existsSync(tabs) && readFileSync(tabs, 'utf8');
    await expect.poll(opened).toBe(`${url.replace('$', '%24')}\n`);
  });
});
