import { chmodSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { temporaryDatabase, temporaryFile } from '../../../test/support/database.js';
import { AuditChain, hashAuditEntry, AUDIT_CHAIN_ORIGIN } from './audit-chain.js';
import { openDatabase } from './database.js';
import { DATABASE_MIGRATIONS } from './migrations.js';
import { DatabaseWriter } from './writer.js';

describe('openDatabase', () => {
  it('creates a migrated database in WAL mode', () => {
    const database = temporaryDatabase();
    expect(database.pragma('journal_mode', { simple: true })).toBe('wal');
    expect(database.pragma('user_version', { simple: true })).toBe(DATABASE_MIGRATIONS.length);
  });

  it.skipIf(process.platform === 'win32')('keeps its files from other users', () => {
    const { name } = temporaryDatabase();
    for (const suffix of ['', '-wal', '-shm']) {
      expect(statSync(name + suffix).mode & 0o777).toBe(0o600);
    }
    chmodSync(name, 0o644);
    temporaryDatabase(name);
    expect(statSync(name).mode & 0o777).toBe(0o600);
  });

  it('opens while another connection holds the write lock', () => {
    const holder = temporaryDatabase();
    holder.exec('BEGIN IMMEDIATE');
    expect(temporaryDatabase(holder.name).open).toBe(true);
  });

  const unusable: [string, (file: string) => void, RegExp][] = [
    ['text', (file) => writeFileSync(file, 'not a database\n'.repeat(500)), /is damaged/],
    ['a single byte', (file) => writeFileSync(file, 'x'), /is damaged/],
    [
      'half a database',
      (file) => {
        openDatabase(file).close();
        writeFileSync(file, readFileSync(file).subarray(0, 5000));
      },
      /is damaged/,
    ],
    [
      'an emptied file beside its WAL',
      (file) => {
        writeFileSync(file, '');
        writeFileSync(`${file}-wal`, 'the latest records');
      },
      /is damaged/,
    ],
    [
      "another program's database",
      (file) => new Sqlite(file).exec('CREATE TABLE notes (text)').close(),
      /another program/,
    ],
    [
      "a newer release's database",
      (file) => openDatabase(file).exec('PRAGMA user_version = 999').close(),
      /newer release.*Upgrade/,
    ],
  ];
  it.each(unusable)('refuses %s and leaves it untouched', (_, create, message) => {
    const file = temporaryFile();
    create(file);
    const before = readFileSync(file);
    expect(() => openDatabase(file)).toThrow(message);
    expect(() => openDatabase(file)).toThrow(file);
    expect(readFileSync(file).equals(before)).toBe(true);
  });

  it('names the file when its folder is missing', () => {
    const file = `${temporaryFile()}/missing/firewall.db`;
    expect(() => openDatabase(file)).toThrow(`${file} cannot be created`);
  });
});

describe('the audit table', () => {
  it.each([
    "UPDATE audit_log SET kind = 'other'",
    'DELETE FROM audit_log',
    "REPLACE INTO audit_log (id, time, kind, hash) VALUES (1, 0, 'other', '')",
  ])('refuses %s', (sql) => {
    const database = temporaryDatabase();
    new AuditChain(database).append({ kind: 'config', time: 1 });
    expect(() => database.exec(sql)).toThrow('append-only');
  });

  it('hashes an entry as the manual says, whatever null columns are added', () => {
    const row = { tool: 'é', time: 1000, kind: 'call', id: 1, hash: 'ignored', later: null };
    // printf '%064d%s' 0 '{"id":1,"kind":"call","time":1000,"tool":"é"}' | sha256sum
    expect(hashAuditEntry(AUDIT_CHAIN_ORIGIN.hash, row)).toBe(
      'faf7e7b96d9b0574109a55d8f9fc61fdc06d4ed51a2ec91335afd660ee957276',
    );
  });
});

describe('Writer', () => {
  it.skipIf(process.platform === 'win32')('refuses to write to a file that was removed', () => {
    const database = temporaryDatabase();
    const writer = new DatabaseWriter(database);
    rmSync(database.name);
    expect(() => writer.write(() => 1)).toThrow('removed, replaced or cut short');
  });
});
