/** What a user's own commands say on a machine that an administrator manages. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { CURSOR, Machine } from '../setup/machine.js';
import { control } from '../support/control.js';
import { createFirewall, parseJsonLines } from '../support/firewall.js';
import { createManaged, startManaged, writeManaged } from '../support/managed.js';
import { startServer } from '../support/scripted-server.js';

const PROFILE = 'https://example.com/baseline';
const LISTED = 'https://tracker.example/mcp';
const OTHER = 'https://other.example/mcp';
const LIST = { organization: 'Example', servers: { tracker: { url: LISTED } } };

it('setup moves a server that is not permitted too, and says first that it will be refused', async () => {
  const machine = new Machine();
  machine.firewall.env.MCP_FIREWALL_MANAGED = machine.write('managed.yaml', stringify(LIST));
  machine.write(CURSOR, { mcpServers: { listed: { url: LISTED }, other: { url: OTHER } } });

  const said = await machine.setup('--yes');

  expect(said).toMatch(/ listed\n +other\n +It is not among those that Example permits/);
  expect(said).toContain('mcp-firewall login listed');
  expect(said).not.toContain('mcp-firewall login other');
  expect(Object.keys(machine.servers)).toEqual(['listed', 'other']);
});

it('servers add and servers list say which server is not permitted, with no daemon', async () => {
  const { firewall } = createManaged(LIST, {});

  expect((await firewall.cli(['servers', 'add', 'listed', LISTED])).stderr).toBe('');
  expect((await firewall.cli(['servers', 'add', 'other', OTHER])).stderr).toContain(
    '"other" is not among those that Example permits',
  );
  const [table, json] = await Promise.all([
    firewall.cli(['servers', 'list']),
    firewall.cli(['servers', 'list', '--json']),
  ]);
  expect(table.stderr).toMatch(/^[^\n]*"other" is not among[^\n]*\n$/);
  expect(parseJsonLines(json.stdout)).toMatchObject([
    { name: 'listed', connected: true },
    { name: 'other', connected: false, problem: expect.stringContaining('not among') },
  ]);
});

it("a user's rules may read the administrator's identity and directory", async () => {
  const up = (await startServer('http')).config;
  const own = {
    servers: { up },
    directory: { entities: { User: 'ignored.csv' } },
    snippets: {
      known: { nodes: [{ nodeName: 'user', entityId: 'User', queryFieldName: 'principalId' }] },
    },
    policy: { allow: { and: [{ domain: 'example.com' }, { snippet: 'known' }] } },
  };
  const { firewall, deliver } = await startManaged(undefined, own);
  const checkInWindow = () => control(firewall, 'POST /config/check', { text: stringify(own) });
  expect((await checkInWindow()).body).toMatchObject([{ severity: 'warning' }]);

  const User = join(firewall.directory, 'users.csv');
  writeFileSync(User, 'id\na@example.com\n');
  await deliver({ identity: { email: 'a@example.com' }, directory: { entities: { User } } });

  const [called, checked, doctor, inWindow] = await Promise.all([
    firewall.cli(['call', 'up', 'echo']),
    firewall.cli(['policy', 'check', '--offline']),
    firewall.cli(['doctor']),
    checkInWindow(),
  ]);
  expect(called.stdout).toContain('ran echo');
  expect(checked.stderr + checked.stdout).toContain('0 warnings');
  expect(doctor.stdout).not.toContain('nothing to compare with');
  expect(inWindow.body).toEqual([]);
});

it("doctor does not advise attesting the administrator's profile", async () => {
  const servers = { up: (await startServer('http')).config };
  const { firewall } = await startManaged({ profiles: { required: [PROFILE] } }, { servers });

  const { stdout } = await firewall.cli(['doctor']);

  expect(stdout).toMatch(/lacks the required profile[^]*administrator/);
});

it('a daemon in the background finds a team policy that is named by a relative path', async () => {
  const servers = { up: (await startServer('http')).config };
  const firewall = createFirewall({ servers, policy: { default: 'allow' } });
  writeManaged(join(firewall.directory, 'team.yaml'), {});
  firewall.env.MCP_FIREWALL_MANAGED = 'team.yaml';

  expect((await firewall.cli(['call', 'up', 'echo'])).stdout).toContain('ran echo');
});
