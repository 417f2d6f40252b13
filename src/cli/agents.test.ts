import { expect, it } from 'vitest';
import { createFirewall, parseJsonLines } from '../../test/support/firewall.js';

it('prints the token alone on stdout, and warns of an unknown server', async () => {
  const firewall = createFirewall({ servers: { files: { command: 'node' } } });
  const flags = ['--server', 'files', '--server', 'filez'];
  const { code, stdout, stderr } = await firewall.cli(['agents', 'add', 'claude', ...flags]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/^mcpfw_\S{43}\n$/);
  expect(stderr).not.toContain(stdout.trim());
  expect(stderr.match(/no server named "\w+"/g)).toEqual(['no server named "filez"']);
});

it('lists and revokes, with neither a config nor a daemon', async () => {
  const firewall = createFirewall();
  const list = async () =>
    parseJsonLines((await firewall.cli(['agents', 'list', '--json'])).stdout);
  expect(await list()).toEqual([]);

  await firewall.addAgent('claude', '--expires', '30d');
  const [agent = {}] = await list();
  expect(agent).toMatchObject({ name: 'claude', status: 'active', servers: null, revokedAt: null });
  const lifetime = Date.parse(String(agent.expiresAt)) - Date.parse(String(agent.createdAt));
  expect(lifetime).toBe(30 * 86_400_000);

  expect((await firewall.cli(['agents', 'revoke', 'claude'])).code).toBe(0);
  expect((await firewall.cli(['agents', 'list'])).stdout).toMatch(/claude +revoked +\(all\)/);
});

it.each([
  [['add', 'claude', '--expires', 'soon'], '--expires'],
  [['add', 'claude', '--expires', '0d'], '--expires'],
  [['revoke', 'nobody'], 'no agent named'],
])('fails on %j', async (args, cause) => {
  const outcome = await createFirewall().cli(['agents', ...args]);
  expect(outcome).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(cause) });
});

it('keeps one chain when ten processes create the database and write at once', async () => {
  const firewall = createFirewall();
  await Promise.all(Array.from({ length: 10 }, (_, index) => firewall.addAgent(`agent${index}`)));
  expect((await firewall.cli(['verify'])).stdout).toContain('intact: 10 entries');
});
