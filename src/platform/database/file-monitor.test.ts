import { execFileSync } from 'node:child_process';
import {
  copyFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { temporaryDatabase, temporaryFile } from '../../../test/support/database.js';
import { verifyAuditChain } from '../../audit/verify.js';
import { AuditChain } from './audit-chain.js';
import { openDatabase } from './database.js';
import { DatabaseWriter } from './writer.js';

/** Another process changes the files, since closing one here would drop SQLite's locks on it. */
const shell = (script: string, file: string) => execFileSync('sh', ['-c', script, file]);

/** Entries 1 and 2 are in the database's own file, and 3 to 5 in the WAL alone. */
function scene(file = temporaryFile()) {
  const database = temporaryDatabase(file);
  const [writer, chain] = [new DatabaseWriter(database), new AuditChain(database)];
  const append = () => writer.writeWithoutWaiting(() => chain.append({ kind: 'call', time: 1 }));
  [1, 2].forEach(append);
  database.pragma('wal_checkpoint(TRUNCATE)');
  [3, 4, 5].forEach(append);
  return { file, database, writer, append };
}

/** What the next process would find if this one were killed now. */
function afterCrash(file: string) {
  const copy = temporaryFile();
  shell(`cp "$0" '${copy}'; [ ! -f "$0-wal" ] || cp "$0-wal" '${copy}-wal'`, file);
  const database = temporaryDatabase(copy);
  expect(database.pragma('integrity_check', { simple: true })).toBe('ok');
  const ids = database.prepare('SELECT id FROM audit_log').pluck().all();
  return { ids, fault: verifyAuditChain(database).fault };
}

const ALL = { ids: [1, 2, 3, 4, 5, 6], fault: undefined };

describe.skipIf(process.platform === 'win32')('a commit outlives the process', () => {
  it.each([
    'rm "$0-wal"',
    'rm "$0-shm"',
    'rm "$0-wal" "$0-shm"',
    'mv "$0-wal" "$0.away"',
    'rm "$0-wal"; touch "$0-wal"',
    'cp "$0-wal" "$0.new"; mv "$0.new" "$0-wal"',
    'cp "$0-shm" "$0.new"; mv "$0.new" "$0-shm"',
    ': > "$0-shm"',
    'yes | head -c 32768 > "$0-shm"',
  ])('and so do the earlier ones, after %s', (script) => {
    const { file, append } = scene();
    for (const id of [6, 7]) {
      shell(script, file);
      expect(append()).toBe(id);
    }
    expect(afterCrash(file)).toEqual({ ...ALL, ids: [...ALL.ids, 7] });
    expect(statSync(`${file}-wal`).mode & 0o777).toBe(0o600);
  });

  it('after an older index is copied over the -shm file', () => {
    const { file, append } = scene();
    shell('cp "$0-shm" "$0.old"', file);
    append();
    shell('cp "$0.old" "$0-shm"', file);
    append();
    expect(afterCrash(file)).toEqual({ ...ALL, ids: [...ALL.ids, 7] });
  });

  it.each<[string, (wal: string) => void, number[]]>([
    ['emptied', (wal) => truncateSync(wal), [1, 2]],
    ['cut in its last frame', (wal) => truncateSync(wal, statSync(wal).size - 9), [1, 2, 3, 4]],
    ['filled with zeros', (wal) => writeFileSync(wal, readFileSync(wal).fill(0)), [1, 2]],
    ["overwritten with another's", (wal) => copyFileSync(`${scene().file}-wal`, wal), [1, 2]],
  ])('and verify shows what is lost, when the WAL is %s', (_, damage, left) => {
    const { file, append } = scene();
    damage(`${file}-wal`);
    expect(append()).toBe(6);
    const fault = { id: left.length + 1, problem: 'missing' };
    expect(afterCrash(file)).toEqual({ ids: [...left, 6], fault });
  });

  it('with nothing lost, when a WAL that was checkpointed is cut in half', () => {
    const { file, database, append } = scene();
    database.pragma('wal_checkpoint(PASSIVE)');
    truncateSync(`${file}-wal`, Math.floor(statSync(`${file}-wal`).size / 2));
    append();
    expect(afterCrash(file)).toEqual(ALL);
  });

  it('when the database is behind a link', () => {
    const [target, link] = [temporaryFile(), temporaryFile()];
    openDatabase(target).close();
    symlinkSync(target, link);
    const { append } = scene(link);
    rmSync(`${target}-wal`);
    append();
    expect(afterCrash(target)).toEqual(ALL);
  });

  it('or is refused, while another connection keeps a new WAL from being made', () => {
    const { file, append } = scene();
    const other = temporaryDatabase(file);
    rmSync(`${file}-wal`);
    expect(append).toThrow('locked');
    expect(afterCrash(file).ids).toEqual([1, 2, 3, 4, 5]);
    other.close();
    append();
    expect(afterCrash(file)).toEqual(ALL);
  });

  it('though no write follows the removal', async () => {
    const { file, writer } = scene();
    const lines: string[] = [];
    onTestFinished(writer.watchFiles((line) => lines.push(line)));
    rmSync(`${file}-wal`);
    await expect.poll(() => lines).toEqual([expect.stringContaining('No audit entry is lost')]);
    expect(afterCrash(file).ids).toEqual([1, 2, 3, 4, 5]);
  });

  it.each(['rm "$0"', 'rm "$0" "$0-wal" "$0-shm"'])('in a copy, after %s', (script) => {
    const { file, database, append } = scene();
    shell(script, file);
    expect(append).toThrow('Its contents are saved as');
    expect(append).toThrow('Its contents are saved as');
    database.close();
    const copies = readdirSync(dirname(file)).filter((name) => name.includes('recovered'));
    expect(copies).toHaveLength(1);
    renameSync(join(dirname(file), copies[0]!), file);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(afterCrash(file)).toEqual({ ids: [1, 2, 3, 4, 5], fault: undefined });
  });
});
