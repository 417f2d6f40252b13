import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { withDatabase, type Database } from '../../src/platform/database/database.js';
import { control } from '../support/control.js';
import { temporaryDatabase } from '../support/database.js';
import { need } from '../support/need.js';
import { connectAgent } from '../support/raw-agent.js';
import { openRoute } from '../support/route.js';
import { textResult, TRANSPORTS, type TransportName } from '../support/scripted-server.js';

const PAGE_BYTES = 4096;

/** Empties the WAL, which also makes the daemon drop the pages that it has cached. */
function checkpoint(database: Database) {
  return expect.poll(() => database.pragma('wal_checkpoint(TRUNCATE)', { simple: true })).toBe(0);
}

/** A firewall that has served a call, and has written all that there is to write about it. */
async function settledRoute(from: TransportName) {
  const route = await openRoute({ from });
  const { agent, firewall, server } = route;
  const file = firewall.home.databaseFile;
  const isSettled = `SELECT entry_id >= (SELECT max(id) FROM audit_log)
                       AND EXISTS (SELECT 1 FROM audit_log WHERE record_id =
                         (SELECT max(id) FROM audit_log WHERE kind = 'call'))
                     FROM audit_cursors WHERE name = 'indexed'`;
  await withDatabase(file, async (database) => {
    await checkpoint(database);
    await agent.call('before');
    await expect.poll(() => database.prepare(isSettled).pluck().get()).toBe(1);
    await checkpoint(database);
  });

  return {
    ...route,
    file,
    async expectRefusal(cause: string) {
      // Over HTTP, a refusal that comes before the token is checked has no id.
      agent.messages.length = 0;
      await agent.send({ id: randomUUID(), method: 'tools/call', params: { name: 'meanwhile' } });
      expect((await agent.waitFor(({ method }) => !method)).text).toContain(cause);
      expect(server.all('tools/call').map(({ params }) => params.name)).not.toContain('meanwhile');
    },
    async expectService(caller = agent) {
      expect((await caller.call('after')).result).toEqual(textResult('ran after'));
      const tools = (await firewall.records()).map(({ tool }) => tool);
      expect(tools).toEqual(expect.arrayContaining(['before', 'after']));
      expect((await control(firewall, 'GET /status')).body.auditProblem).toBeUndefined();
      expect(await firewall.cli(['verify'])).toMatchObject({ code: 0 });
    },
  };
}

describe.each(TRANSPORTS)('an agent on %s is refused with the cause, and then served', (from) => {
  // Filling a disk takes a mount. Under this limit too, the system fails each write that grows a file.
  it.runIf(process.platform === 'linux')('when no file can grow', async () => {
    const prlimit = need('prlimit');
    const { firewall, file, expectRefusal, expectService } = await settledRoute(from);
    const limit = (bytes: number | string) =>
      execFileSync(prlimit, ['--pid', String(firewall.pid), `--fsize=${bytes}:`]);
    const before = readFileSync(file);

    // The next commit breaks off in its second page.
    limit(1.5 * PAGE_BYTES);
    await expectRefusal('has free space');
    await expectRefusal('has free space');
    expect(statSync(`${file}-wal`).size).toBe(1.5 * PAGE_BYTES);
    expect(readFileSync(file).equals(before)).toBe(true);
    expect((await firewall.cli(['status'])).stdout).toMatch(/Audit log: .*\n.*has free space/);
    expect((await firewall.cli(['doctor'])).stdout).toMatch(/FAIL +audit.*has free space/);

    limit('unlimited');
    await expectService();
  });

  it('when another process holds the lock', async () => {
    const { firewall, file, expectRefusal, expectService } = await settledRoute(from);
    const holder = temporaryDatabase(file).exec('BEGIN EXCLUSIVE');
    await expectRefusal('is locked by another process');
    expect(await firewall.records('--tool', 'before')).toHaveLength(1);
    holder.exec('ROLLBACK');
    await expectService();
  });

  it.each<[string, string, (sound: Buffer) => Buffer]>([
    ['its pages are garbage', 'is damaged', (sound) => Buffer.from(sound).fill('?', PAGE_BYTES)],
    ['its header is garbage', 'is damaged', (sound) => Buffer.from(sound).fill('?', 0, 100)],
    ['it is cut short', 'is damaged', (sound) => sound.subarray(0, 3 * PAGE_BYTES)],
  ])('when %s', async (_, cause, damage) => {
    const { agent, firewall, file, expectRefusal, expectService } = await settledRoute(from);
    const sound = readFileSync(file);
    await withDatabase(file, async (database) => {
      writeFileSync(file, damage(sound));
      // The daemon meets damage only in a page that it reads from the disk.
      await checkpoint(database);
    });
    await expectRefusal(cause);
    await expectRefusal(cause);
    expect(readFileSync(file).equals(damage(sound))).toBe(true);
    expect(statSync(`${file}-wal`).size).toBe(0);
    const { stdout, stderr } = await firewall.cli(['status']);
    expect(stdout + stderr).toContain(cause);

    writeFileSync(file, sound);
    // The next call may still meet a bad page that `status` left in the cache.
    await agent.send({ id: 'first', method: 'tools/call', params: { name: 'first' } });
    await agent.waitFor(({ id }) => id === 'first' || from === 'http');
    // An HTTP session ends when its token cannot be checked.
    await expectService(from === 'http' ? await connectAgent(firewall, from, 'up') : undefined);
  });
});

// Windows lets nobody move a file that SQLite has open.
describe.skipIf(process.platform === 'win32')('a file that is moved away in use', () => {
  it('is not made anew, and serves again once it is put back', async () => {
    const { file, expectRefusal, expectService } = await settledRoute('http');
    renameSync(file, `${file}.away`);
    await expectRefusal('Put it back, or restart the firewall');
    expect(existsSync(file)).toBe(false);
    renameSync(`${file}.away`, file);
    await expectService();
  });

  it('leaves the backup in its place untouched, which serves after a stop', async () => {
    const { firewall, file, reconfigure, expectRefusal, expectService } =
      await settledRoute('stdio');
    const backup = readFileSync(file);
    for (const suffix of ['', '-wal', '-shm']) {
      renameSync(file + suffix, `${file}.away${suffix}`);
    }
    writeFileSync(file, backup, { mode: 0o600 });

    await expectRefusal('Put it back, or restart the firewall');
    await reconfigure({ approvals: { hold_seconds: 9 } });
    await expect.poll(() => firewall.output()).toContain('version of the rules could not be saved');
    await firewall.stop();
    expect(readFileSync(file).equals(backup)).toBe(true);
    await expectService(await connectAgent(firewall, 'stdio', 'up'));
  });
});

it('serves on through a VACUUM, which shrinks the file', async () => {
  const { agent, file, expectService } = await settledRoute('stdio');
  const database = temporaryDatabase(file);
  database.exec('CREATE TABLE ballast AS SELECT zeroblob(1000000); DROP TABLE ballast');
  await checkpoint(database);
  await agent.call('while-large');
  database.exec('VACUUM');
  await checkpoint(database);
  expect(statSync(file).size).toBeLessThan(1_000_000);
  await expectService();
});
