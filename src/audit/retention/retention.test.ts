import { randomUUID } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { call, temporaryDatabase, temporaryLog } from '../../../test/support/database.js';
import { LiveConfig } from '../../config/live.js';
import { parseConfig } from '../../config/load.js';
import { AuditChain, hashAuditEntry, readChainStart } from '../../platform/database/audit-chain.js';
import { initialOtlpCursor, readOtlpBatch, saveOtlpCursor } from '../otlp/export-store.js';
import { generateAuditReport } from '../reports/report.js';
import { indexNextAuditBatch } from '../search/search-index.js';
import { searchAuditRecords, type AuditFilter } from '../search/search.js';
import { verifyAuditChain, verifyAuditChainInSteps } from '../verify.js';
import { databaseUsedBytes } from './prune.js';
import { AuditRetention } from './retention.js';

const DAY = 86_400_000;
const BY_AGE = { retention: { max_age: '30d' } };
const OTLP = { url: 'https://logs.example' };

function scene(audit: object) {
  const clock = { time: Date.UTC(2026, 0, 1) };
  const now = () => clock.time;
  const { database, log } = temporaryLog({ now });
  const [configFile, managedFile] = [`${database.name}.yaml`, `${database.name}.managed.yaml`];
  writeFileSync(configFile, stringify({ audit }));
  const config = new LiveConfig(configFile, [{ file: managedFile, mayBeAbsent: true }]);
  const retention = new AuditRetention({ database, config, now, log: () => undefined });
  onTestFinished(() => retention.close());

  const index = database.transaction(() => {
    while (indexNextAuditBatch(database));
  });
  /** Adds calls that have not ended, and then lets some days pass. */
  const add = async (count: number, days: number, text: () => string = () => 'word') => {
    const next = () => log.append(call({ arguments: JSON.stringify([text()]) }));
    await Promise.all(Array.from({ length: count }, next));
    index();
    clock.time += days * DAY;
  };
  const selectHash = database
    .prepare<[number], string>('SELECT hash FROM audit_log WHERE id = ?')
    .pluck();
  const rewrite = (path: string) => (text: string) => {
    writeFileSync(path, text);
    config.refresh();
  };
  return {
    ...{ clock, database, log, config, retention, add },
    configure: rewrite(configFile),
    manage: rewrite(managedFile),
    find: (filter: AuditFilter = {}) => searchAuditRecords(database, filter, { limit: 10_000 }),
    removed: () => readChainStart(database).id,
    hashOf: (id: number) => selectHash.get(id)!,
  };
}

/** Entries 1 to 5 are due, and 6 to 8 are not. */
async function agedScene(audit: object = BY_AGE) {
  const aged = scene(audit);
  await aged.add(5, 20, () => 'ancient');
  await aged.add(3, 20);
  return aged;
}

describe('what is removed', () => {
  it.each([{}, { retention: {} }])('is nothing under %j', async (audit) => {
    const { retention, find } = await agedScene(audit);
    await retention.sweep();
    expect(find()).toHaveLength(8);
  });

  it('is what is too old, with one record of the cut, from which the chain verifies', async () => {
    const { database, retention, add, find, hashOf } = scene(BY_AGE);
    await add(2500, 20, () => 'ancient');
    await add(3, 20);
    const start = { id: 2500, hash: hashOf(2500) };
    await retention.sweep();
    await retention.sweep();

    expect(find().map(({ id }) => id)).toEqual([2504, 2503, 2502, 2501]);
    expect(find()[0]).toMatchObject({ kind: 'retention', arguments: JSON.stringify(start) });
    expect(verifyAuditChain(database)).toEqual({ start, head: new AuditChain(database).head() });
    expect(retention.status).toMatchObject({ keeps: 'for 30 days', removed: 2500 });

    expect(find({ text: 'word', since: 0 })).toHaveLength(3);
    expect(database.prepare("SELECT rowid FROM audit_terms('ancient')").all()).toEqual([]);
    expect(database.prepare('SELECT first_id FROM audit_periods').pluck().all()).toEqual([2048]);
    database.pragma('wal_checkpoint(TRUNCATE)');
    // A page that was once split keeps scraps of its rows.
    expect(readFileSync(database.name, 'latin1').split('["ancient"]').length).toBeLessThan(100);
  });

  it('waits for a day of entries, so as not to leave a record for each', async () => {
    const { clock, retention, add, removed } = scene(BY_AGE);
    await add(1, 0.5);
    await add(1, 29.75);
    await retention.sweep();
    clock.time += DAY / 2;
    await retention.sweep();
    expect(removed()).toBe(1);
    clock.time += DAY;
    await retention.sweep();
    expect(removed()).toBe(2);
  });

  it('stops at the first entry that is young, though the clock was set back after it', async () => {
    const { retention, add, removed } = scene(BY_AGE);
    await add(2, 40);
    await add(1, -40);
    await add(2, 40);
    await retention.sweep();
    expect(removed()).toBe(2);
  });

  it('can be the whole log, and earlier cuts too', async () => {
    const { database, retention, add, find } = await agedScene();
    await retention.sweep();
    await add(1, 100);
    await retention.sweep();
    expect(find()).toMatchObject([{ id: 11, kind: 'retention' }]);
    expect(verifyAuditChain(database)).toMatchObject({ start: { id: 10 }, fault: undefined });
  });

  it('holds the file near its size, and no smaller, while the log turns over', async () => {
    const { database, retention, add } = scene({ retention: { max_size: '2MB' } });
    const text = () => Array.from({ length: 8 }, () => randomUUID()).join(' ');
    for (let round = 0; round < 80; round += 1) {
      await add(100, 0, text);
      await retention.sweep();
      expect(databaseUsedBytes(database)).toBeGreaterThan(round > 30 ? 1.4e6 : 0);
      expect(databaseUsedBytes(database)).toBeLessThan(2.2e6);
    }
    database.pragma('wal_checkpoint(TRUNCATE)');
    // Over 10 MB have gone through it. The manual allows 2 MB for merges in the index.
    expect(statSync(database.name).size).toBeLessThan(4e6);
    expect(verifyAuditChain(database).start?.id).toBeGreaterThan(5000);
    expect(verifyAuditChain(database).fault).toBeUndefined();
  });

  it('says so when the other tables alone are over the size', async () => {
    const { database, retention, add } = scene({ retention: { max_size: '1MB' } });
    database.prepare("INSERT INTO policy_versions VALUES ('v', 0, ?)").run('x'.repeat(2e7));
    await add(3, 0);
    await retention.sweep();
    await retention.sweep();
    expect(retention.status?.problem).toContain('Raise "max_size"');
  });
});

describe('a clock that may be wrong', () => {
  const HOUR = DAY / 24;

  /** Ten days of entries, none of them due, and a daemon that knows how much time really passes. */
  async function clockScene() {
    const { clock, database, config, add, removed } = scene(BY_AGE);
    for (let day = 0; day < 10; day += 1) {
      await add(3, 1);
    }
    let passed = 0;
    const services = { database, config, now: () => clock.time, elapsed: () => passed };
    let retention: AuditRetention | undefined;
    onTestFinished(() => retention?.close());
    /** A daemon records the loading of its config as it starts. */
    const restart = async () => {
      retention?.close();
      await add(1, 0);
      retention = new AuditRetention({ ...services, log: () => undefined });
      await retention.sweep();
    };
    const run = async (milliseconds: number) => {
      passed += milliseconds;
      clock.time += milliseconds;
      await retention!.sweep();
    };
    await restart();
    return { clock, add, removed, restart, run, problem: () => retention!.status?.problem };
  }

  it.each([35, 3650])('removes nothing on a jump of %i days that is put right', async (days) => {
    const { clock, add, removed, restart, run, problem } = await clockScene();
    clock.time += days * DAY;
    await run(2000);
    expect(problem()).toContain('Check the date');
    for (let hour = 0; hour < 5 * 24; hour += 1) {
      await add(1, 0);
      await (hour % 7 === 0 ? restart() : undefined);
      await run(HOUR);
    }
    clock.time -= days * DAY;
    await run(HOUR);
    expect([removed(), problem()]).toEqual([0, undefined]);
  });

  it('removes nothing when the daemon starts, again and again, with a wrong clock', async () => {
    const { clock, removed, restart } = await clockScene();
    clock.time += 400 * DAY;
    for (let count = 0; count < 40; count += 1) {
      await restart();
    }
    clock.time += 400 * DAY;
    await restart();
    expect(removed()).toBe(0);
  });

  it('removes what is due at once after weeks of sleep, which the uptime confirms', async () => {
    const { removed, run } = await clockScene();
    await run(60 * DAY);
    expect(removed()).toBe(31);
  });

  it.each(['runs idle', 'is switched off each night'])(
    'removes what is due a week after weeks without power, if the machine then %s',
    async (use) => {
      const { clock, removed, restart, run } = await clockScene();
      clock.time += 60 * DAY;
      await restart();
      for (let day = 0; day < 7; day += 1) {
        expect(removed()).toBe(0);
        await run(use === 'runs idle' ? DAY : 8 * HOUR);
        if (use !== 'runs idle') {
          clock.time += 16 * HOUR;
          await restart();
        }
      }
      await run(HOUR);
      expect(removed()).toBe(31);
    },
  );

  it('does not let entries dated in the future stop the removal of later ones', async () => {
    const { clock, add, removed, run } = await clockScene();
    clock.time += 3650 * DAY;
    await add(2, -3650);
    await add(2, 0);
    await run(0);
    await run(25 * DAY);
    expect(removed()).toBeLessThan(31);
    await run(10 * DAY);
    await run(2000);
    expect(removed()).toBe(35);
  });

  it('removes nothing when a clock that was once reset is set back', async () => {
    const { clock, add, removed, restart } = await clockScene();
    await add(0, -9000);
    await add(1, 9000);
    await add(50, 0);
    clock.time -= 365 * DAY;
    await restart();
    expect(removed()).toBe(0);
  });

  it('removes nothing while the clock is far behind', async () => {
    const { clock, removed, restart, run } = await clockScene();
    clock.time = 0;
    await restart();
    await run(20 * DAY);
    expect(removed()).toBe(0);
  });
});

describe('the chain', () => {
  it('stays append-only past the cut', async () => {
    const { database, retention } = await agedScene();
    await retention.sweep();
    for (const sql of [
      'DELETE FROM audit_log WHERE id = 6',
      'DELETE FROM audit_log WHERE id = 9',
      "UPDATE audit_log SET tool = 'x' WHERE id = 6",
      'UPDATE audit_start SET id = 6; DELETE FROM audit_log WHERE id = 6',
    ]) {
      expect(() => database.exec(sql), sql).toThrow('append-only');
    }
  });

  const MOVE_START = `UPDATE audit_start SET id = 6, hash = (SELECT hash FROM audit_log WHERE id = 6);
                      DELETE FROM audit_log WHERE id = 6`;
  it.each([
    ['more of the head cut off', 'DELETE FROM audit_log WHERE id = 6', 6, 'missing'],
    ['the start moved to match', MOVE_START, 6, 'missing'],
    [
      'the record of the cut edited to match too',
      `${MOVE_START};
       UPDATE audit_log SET arguments = (SELECT json_object('id', id, 'hash', hash) FROM audit_start)
       WHERE id = 9`,
      9,
      'altered',
    ],
    ['the record of the cut removed', 'DELETE FROM audit_log WHERE id = 9', 1, 'missing'],
    ['a call passed off as that record', 'UPDATE audit_start SET record_id = 8', 1, 'missing'],
    ['another hash at the start', "UPDATE audit_start SET hash = 'f'", 5, 'rewritten'],
    [
      'an entry put where the removed ones were',
      "INSERT INTO audit_log (id, time, kind, hash) VALUES (3, 0, 'call', '')",
      3,
      'altered',
    ],
  ])('shows %s', async (_, sql, id, problem) => {
    const { database, retention } = await agedScene();
    await retention.sweep();
    database.exec(`DROP TRIGGER audit_log_no_update; DROP TRIGGER audit_log_no_delete; ${sql}`);
    expect(verifyAuditChain(database).fault).toEqual({ id, problem });
  });

  it.each([
    'DELETE FROM audit_log WHERE id = 1',
    'UPDATE audit_log SET time = 0 WHERE id = 6',
    `INSERT INTO audit_start SELECT 1, id, hash, 8 FROM audit_log WHERE id = 1;
     DELETE FROM audit_log WHERE id = 1`,
  ])('keeps the evidence of: %s', async (sql) => {
    const { database, retention } = await agedScene();
    database.exec(`DROP TRIGGER audit_log_no_update; DROP TRIGGER audit_log_no_delete; ${sql}`);
    const before = verifyAuditChain(database);
    await retention.sweep();
    expect(retention.status?.problem).toContain('The chain is broken');
    expect(verifyAuditChain(database)).toEqual(before);
  });

  it('verifies after every batch, and when a removal overtakes the check', async () => {
    const { database, retention, add, removed } = scene(BY_AGE);
    await add(2500, 40);
    const overtaken = verifyAuditChainInSteps(temporaryDatabase(database.name));
    expect(overtaken.next().done).toBe(false);

    const swept = retention.sweep();
    const starts = new Set<number>();
    while (removed() < 2500) {
      if (!starts.has(removed())) {
        starts.add(removed());
        expect(verifyAuditChain(database).fault).toBeUndefined();
      }
      await nextTurn();
    }
    await swept;
    expect(starts.size).toBeGreaterThan(10);
    expect(overtaken.next().value).toEqual(verifyAuditChain(database));
  });
});

describe('what holds it back', () => {
  it('is a collector that has not taken the entries', async () => {
    const { database, config, retention, removed } = await agedScene({ ...BY_AGE, otlp: OTLP });
    const shipTo = async (entryId: number) => {
      const cursor = { ...initialOtlpCursor(database), entryId };
      saveOtlpCursor(database, config.current.audit.otlp!, cursor);
      await retention.sweep();
      return [removed(), retention.status?.problem];
    };
    const waiting = expect.stringContaining('until the collector has accepted');
    expect(await shipTo(0)).toEqual([0, waiting]);
    expect(await shipTo(3)).toEqual([2, waiting]);
    expect(await shipTo(8)).toEqual([5, undefined]);
  });

  it('is a managed file that is unusable, or that has its own word', async () => {
    const { retention, manage, removed } = await agedScene();
    const under = async (managed: string) => {
      manage(managed);
      await retention.sweep();
      return removed();
    };
    expect(await under('audit: [')).toBe(0);
    expect(retention.status?.problem).toContain('managed config is unusable');
    expect(await under('audit: { retention: {} }')).toBe(0);
    expect(await under('audit: { retention: { max_size: 1GB } }')).toBe(0);
    expect(await under('audit: { retention: { max_age: 10d } }')).toBe(8);
  });

  it('is a change of the config in mid-removal, which a later round finishes', async () => {
    const { retention, add, configure, find, removed } = scene(BY_AGE);
    await add(1000, 40);
    const swept = retention.sweep();
    while (removed() === 0) {
      await nextTurn();
    }
    configure('audit: {}');
    await swept;
    expect(removed()).toBeLessThan(1000);

    configure(stringify({ audit: BY_AGE }));
    await retention.sweep();
    expect(find()).toMatchObject([{ id: 1001, kind: 'retention' }]);
  });
});

describe('afterwards', () => {
  it('a call that was removed while open gets its one outcome, which no search shows', async () => {
    const { database, log, retention, find } = await agedScene();
    await retention.sweep();
    await Promise.all([1, 1, 6].map((id) => log.finish(id, { outcome: 'ok', durationMs: 1 })));
    log.markInterrupted();

    const ended = "SELECT record_id FROM audit_log WHERE kind = 'outcome' ORDER BY id";
    expect(database.prepare(ended).pluck().all()).toEqual([1, 6, 7, 8]);
    const outcomes = find().map(({ outcome }) => outcome);
    expect(outcomes).toEqual(['ok', 'interrupted', 'interrupted', 'ok']);
  });

  it('a new collector can check the first entry that it gets', async () => {
    const { database, retention } = await agedScene();
    await retention.sweep();
    const { previousHash, rows } = readOtlpBatch(database, 0, 1);
    expect(rows).toMatchObject([{ id: 6, hash: hashAuditEntry(previousHash, rows[0]!) }]);
  });

  it('the report says what is gone', async () => {
    const { database, retention, hashOf } = await agedScene();
    const hash = hashOf(5);
    await retention.sweep();
    const chunks = [...generateAuditReport(database, { format: 'html', filter: {} }, 0)];
    const page = chunks.map(({ text }) => text).join('');
    expect(page).toContain('The chain is intact');
    expect(page).toContain('The entries up to 5 have been removed');
    expect(page).toContain(hash);
  });
});

it.each([
  ['max_age: 6m', 'Write months and years in days'],
  ['max_age: 90', 'Expected a duration'],
  ['max_size: 500', 'Expected a size'],
  ['max_size: 0GB', 'at least 1MB'],
])('refuses %s', (limit, message) => {
  expect(() => parseConfig('config.yaml', `audit: { retention: { ${limit} } }`)).toThrow(message);
});
