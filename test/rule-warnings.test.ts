/** Every place that checks rules gives the same warnings. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { parseConfig } from '../src/config/load.js';
import { parseManagedLayer } from '../src/config/managed/layer.js';
import { control } from './support/control.js';
import { replaceConfig, startFirewall, type TestFirewall } from './support/firewall.js';
import { startManaged } from './support/managed.js';
import { startServer, toolsNamed } from './support/scripted-server.js';

const DOWN = { command: process.execPath, args: ['-e', ''] };
const limit = (more: object) => ({ rate_limits: [{ calls: 1, per: '1m', ...more }] });
const deny = (tool: string) => ({ and: [{ mcp_tool: tool }] });
const offering = (...names: string[]) =>
  startServer('http', { 'tools/list': () => toolsNamed(...names) });

async function reportsOf(firewall: TestFirewall, config: object): Promise<string[]> {
  const checked = await firewall.cli(['policy', 'check']);
  const doctor = await firewall.cli(['doctor']);
  const { body } = await control(firewall, 'POST /config/check', { text: stringify(config) });
  const inEditor = body.map(({ message }: { message: string }) => message).join('\n');
  return [checked.stdout + checked.stderr, doctor.stdout, inEditor];
}

it.each<[object, object, string | undefined]>([
  [{ server: 'upp' }, {}, 'no server named "upp". Did you mean "up"?'],
  [{ tool: 'drop_tabel' }, {}, 'has a tool "drop_tabel". Did you mean "drop_table"?'],
  [{ server: 'other', tool: 'drop_table' }, {}, 'has a tool "drop_table"'],
  [{ tool: 'drop_*' }, {}, 'not a wildcard'],
  [{ agent: '*' }, {}, 'not a wildcard'],
  [{}, { server: 'other' }, 'counts only the calls to "up"'],
  [{}, { tool: 'look' }, 'has a tool "look"'],
  [{ server: 'up', tool: 'drop_table' }, { server: 'up' }, undefined],
  [{ tool: 'resources/read' }, {}, undefined],
])(
  'checks the rate limit %j, and %j on a server, in both kinds of file',
  (global, own, warning) => {
    const text = stringify({
      version: 1,
      guards: limit(global),
      servers: {
        up: { url: 'https://up.example/mcp', guards: limit(own) },
        other: { url: 'https://other.example/mcp' },
      },
    });
    const catalogs = new Map([
      ['up', [{ name: 'drop_table' }]],
      ['other', [{ name: 'look' }]],
    ]);
    for (const { warnings } of [
      parseConfig('config.yaml', text, { catalogs }),
      parseManagedLayer('managed.yaml', text, catalogs),
    ]) {
      expect(warnings.map(({ message }) => message)).toEqual(
        warning ? [expect.stringContaining(warning)] : [],
      );
    }
  },
);

it('finds a misspelt tool everywhere, though another server has never answered', async () => {
  const config = {
    servers: { up: (await offering('drop_table')).config, down: DOWN },
    guards: limit({ tool: 'drop_tables' }),
    policy: { deny: deny('drop_tabel') },
  };
  for (const report of await reportsOf(await startFirewall(config), config)) {
    expect(report).toMatch(/"drop_tabel"\. Did you mean "drop_table"\? .*down/);
    expect(report).toContain('has a tool "drop_tables"');
    expect(report).toMatch(/not checked for .*: down/);
  }
});

it('reports everywhere an operand that can never match', async () => {
  const or = [
    { 'mcp_argument/path': { within: '~/*/.ssh' } },
    { 'mcp_argument/url': { host: 'wiki.example/admin' } },
  ];
  const config = { servers: { down: DOWN }, policy: { deny: { or } } };
  for (const report of await reportsOf(await startFirewall(config), config)) {
    expect(report).toContain('"within" takes a folder, and has no wildcards');
    expect(report).toContain('No host can match "wiki.example/admin"');
  }
});

it('uses the pinned tools of a server that has stopped answering', async () => {
  const servers = { up: (await offering('drop_table')).config };
  const firewall = await startFirewall({ servers, policy: { default: 'allow' } });
  expect((await firewall.cli(['tools', 'up'])).stdout).toContain('drop_table');

  const rules = [{ deny: deny('drop_tabel') }, { deny: deny('drop_table') }];
  const config = { servers: { up: DOWN }, policy: { rules } };
  replaceConfig(firewall.home, config);
  for (const report of await reportsOf(firewall, config)) {
    expect(report.match(/has a tool "\w+"/g)).toEqual(['has a tool "drop_tabel"']);
    expect(report).toMatch(/pinned tools .*: up/);
  }
});

it('does not contact a server that only the text in the editor names', async () => {
  const server = await offering('drop_table');
  const firewall = await startFirewall({ servers: { up: DOWN } });
  const text = stringify({ servers: { up: server.config }, policy: { deny: deny('a') } });
  expect((await control(firewall, 'POST /config/check', { text })).body).toMatchObject([
    { severity: 'info', message: expect.stringContaining('not in the current config: up') },
  ]);
  expect(server.httpRequests).toEqual([]);
});

it('reports everywhere an attribute that no entity has', async () => {
  const firewall = await startFirewall({});
  const User = join(firewall.directory, 'users.csv');
  writeFileSync(User, 'id\na\n');
  const lhs = { nodeName: 'me', attributeId: 'title' };
  const config = {
    directory: { entities: { User } },
    snippets: {
      it: {
        nodes: [{ nodeName: 'me', entityId: 'User' }],
        condition: { predicate: { lhs, op: 'EqualTo', rhs: { string: 'x' } } },
      },
    },
    policy: { deny: { and: [{ snippet: 'it' }] } },
  };
  replaceConfig(firewall.home, config);
  for (const report of await reportsOf(firewall, config)) {
    expect(report).toContain('reads "title", which no User has');
  }
});

it("checks a managed file's tools under the administrator's names for the servers", async () => {
  const { config } = await offering('drop_table');
  const managed = {
    servers: { database: { ...config, policy: { deny: deny('drop_tabel') } } },
    guards: limit({ server: 'databse' }),
  };
  const { firewall, file } = await startManaged(managed, { servers: { up: config } });
  const { stderr } = await firewall.cli(['managed', file]);
  expect(stderr).toContain('"drop_tabel". Did you mean "drop_table"?');
  expect(stderr).toContain('no server named "databse"');
  expect((await firewall.cli(['managed', file, '--offline'])).stderr).not.toContain('drop_tabel');
  expect((await firewall.cli(['doctor'])).stdout).toContain('no server named "databse"');
});
