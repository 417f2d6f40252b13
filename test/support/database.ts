/** Real databases in folders that go when the test ends. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { AuditLog } from '../../src/audit/audit-log.js';
import type { NewAuditRecord } from '../../src/audit/record.js';
import { openDatabase, type Database } from '../../src/platform/database/database.js';

export function temporaryFolder(): string {
  const directory = mkdtempSync(join(tmpdir(), 'mcpfw-db-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export function temporaryFile(): string {
  return join(temporaryFolder(), 'firewall.db');
}

export function temporaryDatabase(file = temporaryFile()): Database {
  const database = openDatabase(file);
  onTestFinished(() => void database.close());
  return database;
}

export function temporaryLog(options: { file?: string; now?: () => number } = {}): {
  database: Database;
  log: AuditLog;
} {
  const database = temporaryDatabase(options.file);
  const log = new AuditLog(database, options);
  onTestFinished(() => log.close());
  return { database, log };
}

export function call(fields: Partial<NewAuditRecord> = {}): NewAuditRecord {
  return { kind: 'call', method: 'tools/call', decision: 'allow', ...fields };
}
