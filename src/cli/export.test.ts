import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, watch, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { call, temporaryFile, temporaryLog } from '../../test/support/database.js';
import { createFirewall, parseJsonLines } from '../../test/support/firewall.js';

const isWindows = process.platform === 'win32';

async function setUp(count: number) {
  const firewall = createFirewall({});
  const { database, log } = temporaryLog({ file: firewall.home.databaseFile });
  const records = Array.from({ length: count }, (_, index) => call({ tool: `tool${index % 2}` }));
  await Promise.all(records.map((record) => log.append(record)));
  const folder = dirname(temporaryFile());
  const output = join(folder, 'report');
  writeFileSync(output, 'earlier');
  const args = ['export', '--format', 'jsonl', '--output', output];
  return { firewall, database, folder, output, args };
}

it('fails when there is no log', async () => {
  expect(await createFirewall().cli(['export', '--format', 'csv'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('There is no audit log'),
  });
});

it('writes what log finds: every match, unless there is a limit', async () => {
  const { firewall, output, args } = await setUp(450);
  const search = ['--tool', 'tool1', '--limit', '3'];
  const printed = await firewall.cli(['export', '--format', 'jsonl', ...search]);
  expect(parseJsonLines(printed.stdout)).toEqual(await firewall.records(...search));

  expect(await firewall.cli([...args, 'tool0'])).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(parseJsonLines(readFileSync(output, 'utf8'))).toHaveLength(225);
  expect(statSync(output).mode & 0o777).toBe(isWindows ? 0o666 : 0o600);
});

it('leaves the earlier file after a failure, and never writes over the log', async () => {
  const { firewall, database, folder, output, args } = await setUp(450);
  const own = await firewall.cli([...args, '--output', firewall.home.databaseFile]);
  expect(own).toMatchObject({ code: 1, stderr: expect.stringContaining('needs that file') });

  database.exec("DROP TRIGGER audit_log_no_update; UPDATE audit_log SET rules = '[' WHERE id = 1");
  const broken = await firewall.cli(args);
  expect(broken).toMatchObject({ code: 1, stderr: expect.stringContaining('was not written') });
  expect([readdirSync(folder), readFileSync(output, 'utf8')]).toEqual([['report'], 'earlier']);
});

it.each(['keychain.enc', 'setup.json', 'daemon.lock'])('never writes over %s', async (name) => {
  const { firewall, args } = await setUp(1);
  const file = join(firewall.home.directory, name);
  writeFileSync(file, 'needed');
  const { code, stderr } = await firewall.cli([...args, '--output', file]);
  expect([code, readFileSync(file, 'utf8')]).toEqual([1, 'needed']);
  expect(stderr).toContain('needs that file');
});

it.skipIf(isWindows)('leaves no half-written file when it is interrupted', async () => {
  const { firewall, folder, output, args } = await setUp(20_000);
  const watcher = watch(folder);
  onTestFinished(() => watcher.close());
  const child = firewall.spawn(args);
  const interrupt = () => !child.killed && child.kill('SIGINT');
  watcher.on('change', (_, name) => String(name).endsWith('.partial') && interrupt());
  expect(await once(child, 'close')).toEqual([null, 'SIGINT']);
  expect([readdirSync(folder), readFileSync(output, 'utf8')]).toEqual([['report'], 'earlier']);
});
