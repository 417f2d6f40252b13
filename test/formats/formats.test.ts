/** Each released format must go on opening. Mend the product, never a fixture. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { readOtlpCursor } from '../../src/audit/otlp/export-store.js';
import { parseConfig } from '../../src/config/load.js';
import { ControlClient } from '../../src/control/client.js';
import { ServerSignInIndex } from '../../src/credentials/sign-in-status.js';
import { withDatabase } from '../../src/platform/database/database.js';
import { DATABASE_MIGRATIONS } from '../../src/platform/database/migrations.js';
import { Applicant, statusWith } from '../agent-sign-in/agent.js';
import { startCollector } from '../otlp/collector.js';
import { control } from '../support/control.js';
import { parseJsonLines } from '../support/firewall.js';
import { connectAgent } from '../support/raw-agent.js';
import { textOf } from '../support/stateless.js';
import { createMachine, FIXTURES, tool, type Facts } from './machine.js';

const FORMATS = readdirSync(FIXTURES).filter((name) => name.startsWith('format-'));

/** Puts a fixture's files in a new home, on the day that they were made. */
async function restore(format: string) {
  const read = (name: string) => readFileSync(join(FIXTURES, format, name));
  const facts: Facts = JSON.parse(String(read('facts.json')));
  const collector = await startCollector();
  const managed = String(read('managed.yaml')).replace(facts.collectorUrl, collector.url);
  const machine = await createMachine(managed, String(read('config.yaml')));
  const { directory, databaseFile } = machine.firewall.home;
  writeFileSync(databaseFile, gunzipSync(read('firewall.db.gz')), { mode: 0o600 });
  writeFileSync(join(directory, 'keychain.enc'), read('keychain.enc'), { mode: 0o600 });
  machine.setClock(facts.madeAt);
  return { ...machine, facts, collector, records: parseJsonLines(String(read('records.jsonl'))) };
}

it("has a fixture of today's format", () => {
  expect(FORMATS).toContain(`format-${DATABASE_MIGRATIONS.length}`);
});

it.each(FORMATS)('reads the log of %s', async (format) => {
  const { firewall, facts, records } = await restore(format);
  const printed = async (...args: string[]) => (await firewall.cli(args)).stdout;
  const tools = async (...args: string[]) =>
    (await firewall.records(...args)).map((record) => record.tool);

  expect(await firewall.cli(['verify', '--head', facts.head])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`removed the entries up to ${facts.removed}.`),
  });
  expect(parseJsonLines(await printed('export', '--format', 'jsonl'))).toMatchObject(records);
  expect(await printed('export', '--format', 'html')).toContain('The chain is intact');
  expect(await tools('uberweisung', '請求', '--since', '1d')).toEqual(['read']);
  expect(await tools('--simulated')).toEqual(['read']);
  expect(await tools('--server', 'up', '--tool', 'drop_table')).toEqual(['drop_table']);
  const version = records.find((record) => record.tool === 'read')!.policyVersion;
  expect(await printed('policy', 'versions', '--json')).toContain(version);

  const text = `audit: { otlp: { url: '${facts.collectorUrl}' } }`;
  const otlp = parseConfig('config.yaml', text).config.audit.otlp!;
  await withDatabase(firewall.home.databaseFile, (database) => {
    expect(readOtlpCursor(database, otlp)?.entryId).toBe(facts.shipped);
    expect(new ServerSignInIndex(database).find('tracker')?.state).toBe('signed-in');
  });
});

it.each(FORMATS)('serves from the files of %s', async (format) => {
  const { firewall, server, collector, facts, offer } = await restore(format);
  const { active, revoked, access, refresh } = facts.tokens;
  const client = new ControlClient(firewall.home);
  offer(tool('read'), tool('deploy'), tool('add', 'Changed.'));
  await firewall.start();

  expect(await client.status()).toMatchObject({
    isBlocked: true,
    managedFiles: [expect.anything()],
  });
  await control(firewall, 'PUT /block', { isBlocked: false });
  expect(await client.pinChanges()).toHaveLength(1);
  expect((await firewall.cli(['flows', 'list', '--json'])).stdout).toContain('"read"');

  expect(await statusWith(firewall.url('up'), revoked)).toBe(401);
  expect(await statusWith(firewall.url('up'), access)).toBe(200);
  expect((await new Applicant(firewall, facts.clientId).refresh(refresh)).status).toBe(200);

  const agent = await connectAgent(firewall, 'http', 'up', { token: active });
  expect(await agent.toolNames()).toEqual(['read', 'deploy']);
  expect(textOf(await agent.call('deploy'))).toBe('ran deploy');
  expect(textOf(await agent.call('drop_table'))).toContain('no-destruction');
  expect(server.httpRequests.at(-1)?.headers['x-api-key']).toBe(facts.secret);
  expect(await firewall.records('--tool', 'deploy', '--limit', '1')).toMatchObject([
    { approval: { scope: 'always' } },
  ]);

  await expect.poll(() => collector.stored[0]?.id).toBe(facts.removed + 1);
  expect(await firewall.cli(['verify', '--head', facts.head])).toMatchObject({ code: 0 });
});
