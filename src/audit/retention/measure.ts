/** How large the log is, and how it divides into batches. */
import type { Database } from '../../platform/database/database.js';

/** A batch holds up the event loop, so it is kept to a few milliseconds of work. */
const BATCH_ENTRIES = 200;
const BATCH_WEIGHT = 256 * 1024;
const SKIPPED_AT_ONCE = 2000;

/** Roughly the bytes of an entry. SQLite finds these without reading the long values. */
const WEIGHT = `(150 + 150 * (record_id IS NULL) + coalesce(octet_length(arguments), 0)
  + coalesce(octet_length(detail), 0) + coalesce(octet_length(grounds), 0))`;

export interface EntrySize {
  id: number;
  time: number;
  weight: number;
}

/** Free pages do not count: new entries fill them before the file grows. */
export function databaseUsedBytes(database: Database): number {
  const select = database.prepare<[], number>(
    `SELECT (page_count - freelist_count) * page_size
     FROM pragma_page_count, pragma_freelist_count, pragma_page_size`,
  );
  return select.pluck().get() ?? 0;
}

export function firstAuditEntryAfter(
  database: Database,
  afterId: number,
): Omit<EntrySize, 'weight'> | undefined {
  return database
    .prepare<[number], EntrySize>('SELECT id, time FROM audit_log WHERE id > ? ORDER BY id')
    .get(afterId);
}

/** Moves `afterId` past the entries that follow it and are dated after `time`, some thousands at most. */
export function skipFutureDatedEntries(database: Database, afterId: number, time: number): number {
  const select = database.prepare<[number, number], number | null>(
    `SELECT coalesce(min(id) FILTER (WHERE time <= ?) - 1, max(id))
     FROM (SELECT id, time FROM audit_log WHERE id > ? ORDER BY id LIMIT ${SKIPPED_AT_ONCE})`,
  );
  return select.pluck().get(time, afterId) ?? afterId;
}

/** The weight of the entries after one id, up to another. */
export function estimateEntryBytes(database: Database, afterId: number, throughId: number): number {
  const select = database.prepare<[number, number], number>(
    `SELECT total(${WEIGHT}) FROM audit_log WHERE id > ? AND id <= ?`,
  );
  return select.pluck().get(afterId, throughId) ?? 0;
}

/** The first batch of those entries. */
export function nextPruneBatch(
  database: Database,
  afterId: number,
  throughId: number,
): EntrySize[] {
  const select = database.prepare<[number, number], EntrySize>(
    `SELECT id, time, ${WEIGHT} AS weight FROM audit_log
     WHERE id > ? AND id <= ? ORDER BY id LIMIT ${BATCH_ENTRIES}`,
  );
  let total = 0;
  return select.all(afterId, throughId).filter(({ weight }) => {
    const hasRoom = total < BATCH_WEIGHT;
    total += weight;
    return hasRoom;
  });
}
