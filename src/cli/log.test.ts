import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { call, temporaryLog } from '../../test/support/database.js';
import { createFirewall } from '../../test/support/firewall.js';

function firewallWithLog(now?: () => number) {
  const firewall = createFirewall({});
  return { firewall, ...temporaryLog({ file: firewall.home.databaseFile, now }) };
}

it('finds nothing, and creates nothing, before there is a database', async () => {
  const firewall = createFirewall();
  expect(await firewall.cli(['log', '--json'])).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await firewall.cli(['log'])).toMatchObject({ code: 0, stderr: 'No records found.\n' });
  expect(existsSync(firewall.home.directory)).toBe(false);
});

it('prints arguments as JSON with every digit, and absent fields as null', async () => {
  const { firewall, log } = firewallWithLog();
  await log.append(call({ arguments: '{\n"id":12345678901234567890.10}' }));
  const { stdout } = await firewall.cli(['log', '--json']);
  expect(stdout).toContain('"arguments":{ "id":12345678901234567890.10}');
  expect(JSON.parse(stdout)).toMatchObject({
    agent: null,
    server: null,
    tool: null,
    rules: [],
    reasons: [],
    simulated: null,
    profiles: [],
    outcome: 'pending',
    durationMs: null,
  });
});

it('applies each filter, newest first', async () => {
  let now = Date.UTC(2020, 0, 1);
  const { firewall, log } = firewallWithLog(() => now);
  await log.append(call({ server: 'files', tool: 'read', agent: 'ann', detail: 'ls -x' }));
  now = Date.now();
  await log.append(call({ server: 'git', tool: 'push', agent: 'bob', decision: 'deny' }));

  const expectations: [string[], number[]][] = [
    [[], [2, 1]],
    [['--', 'read', '-x'], [1]],
    [['--server', 'git'], [2]],
    [['--tool', 'read'], [1]],
    [['--agent', 'bob'], [2]],
    [['--decision', 'allow'], [1]],
    [['--since', '2d'], [2]],
    [['--until', '2020-01-01T00:00:00Z'], [1]],
    [['--limit', '1'], [2]],
  ];
  for (const [args, ids] of expectations) {
    const found = (await firewall.records(...args)).map(({ id }) => id);
    expect(found, args.join(' ')).toEqual(ids);
  }
});

it.each([
  ['--since', 'yesterday'],
  ['--until', '2026-02-30'],
  ['--limit', '0'],
  ['--limit', '1e3'],
  ['--decision', 'maybe'],
])('refuses %s %s', async (option, value) => {
  const { code, stderr } = await createFirewall().cli(['log', option, value]);
  expect(code).toBe(1);
  expect(stderr).toContain(option);
});

it('shows a refusal in a table that an agent cannot take over', async () => {
  const { firewall, log } = firewallWithLog();
  const who = { agent: 'claude', agentVerified: false };
  await log.append(call({ ...who, tool: 'a\u001b[2J\nb', decision: 'deny', rules: ['no-writes'] }));
  const { stdout } = await firewall.cli(['log']);
  expect(stdout).toMatch(/^TIME.*\n.*claude\? .*a\\u001b\[2J\\nb +deny +refused +\[no-writes\]\n$/);
});

it('follows: each matching record once, with its outcome if that comes promptly', async () => {
  const { firewall, log } = firewallWithLog();
  await log.append(call({ tool: 'earlier', server: 'files', outcome: 'sent' }));
  const { stdout } = firewall.spawn(['log', '--json', '--follow', '--server', 'files']);
  const lines = createInterface(stdout)[Symbol.asyncIterator]();
  const next = async (): Promise<unknown> => JSON.parse((await lines.next()).value);
  expect(await next()).toMatchObject({ tool: 'earlier' });

  await log.append(call({ tool: 'elsewhere', server: 'git' }));
  const slow = await log.append(call({ tool: 'slow', server: 'files' }));
  const quick = await log.append(call({ tool: 'quick', server: 'files' }));
  await log.finish(quick, { outcome: 'ok', durationMs: 1 });
  expect(await next()).toMatchObject({ tool: 'slow', outcome: 'pending' });
  expect(await next()).toMatchObject({ tool: 'quick', outcome: 'ok' });

  await log.finish(slow, { outcome: 'ok', durationMs: 1 });
  await log.append(call({ tool: 'last', server: 'files', outcome: 'sent' }));
  expect(await next()).toMatchObject({ tool: 'last' });
});

it('ends quietly when its reader leaves', async () => {
  const { firewall, log } = firewallWithLog();
  await Promise.all(Array.from({ length: 5000 }, () => log.append(call())));
  const child = firewall.spawn(['log', '--json', '--limit', '5000']);
  child.stdout.once('data', () => child.stdout.destroy());
  const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, 'exit')]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
});
