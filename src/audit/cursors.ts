import { querySqlNumber, type Database } from '../platform/database/database.js';

/**
 * The background jobs that process the log in order. Up to its cursor, every entry is in the search
 * index (`indexed`), or every call has an outcome (`settled`).
 */
type Job = 'indexed' | 'settled';

export function readAuditCursor(database: Database, job: Job): number {
  return querySqlNumber(database, 'SELECT entry_id FROM audit_cursors WHERE name = ?', job) ?? 0;
}

export function moveAuditCursor(database: Database, job: Job, entryId: number): void {
  database.prepare('REPLACE INTO audit_cursors (name, entry_id) VALUES (?, ?)').run(job, entryId);
}
