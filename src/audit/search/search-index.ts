import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { moveAuditCursor, readAuditCursor } from '../cursors.js';
import {
  JOIN_CALL_OUTCOME_SQL,
  SEARCHABLE_COLUMNS_SQL,
  toSearchableTexts,
  type SearchableAuditRow,
} from '../record-rows.js';
import { indexTermsOfRecord, type FilterableAuditFields } from './terms.js';

/** A batch holds up the event loop, so it is kept to some milliseconds of work. */
const BATCH_ENTRIES = 256;
const BATCH_BYTES = 128 * 1024;

/** Calls come in bursts, so indexing waits for a pause this long. */
const PAUSE_MS = 100;
/** It waits no longer than this, since a search must scan what is not indexed. */
const MAX_LAG_MS = 1000;

/** `audit_periods` has the earliest and the latest time in each run of this many ids. */
export const IDS_PER_TIME_BUCKET = 1024;

/**
 * Selects the ids of the records to which the entries after `@indexed`, up to `@through`, bring
 * text: new records, and older ones whose outcome came with a detail.
 */
export const UNINDEXED_IDS_SQL = `
  SELECT coalesce(record_id, id) FROM audit_log
  WHERE id > @indexed AND id <= @through AND (record_id IS NULL OR detail IS NOT NULL)`;

export const SIMULATED_DENIAL_SQL = `record.decision = 'allow' AND record.simulated ->> 'decision' = 'deny'`;

type IndexedRow = { id: number } & SearchableAuditRow & FilterableAuditFields;

/** Keeps the search index close behind the log, in the gaps between calls. */
export class SearchIndexer {
  private readonly writer: DatabaseWriter;
  private timer: NodeJS.Timeout | undefined;
  private behindSince = 0;
  private wokenAt = 0;

  constructor(private readonly database: Database) {
    this.writer = new DatabaseWriter(database);
  }

  /** Call it when there may be new entries. */
  wake(): void {
    this.wokenAt = performance.now();
    if (!this.timer) {
      this.behindSince = this.wokenAt;
      this.timer = this.schedule(PAUSE_MS);
    }
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private schedule(delayMs: number): NodeJS.Timeout {
    return setTimeout(() => this.step(), delayMs).unref();
  }

  private step(): void {
    const now = performance.now();
    if (now - this.wokenAt < PAUSE_MS && now - this.behindSince < MAX_LAG_MS) {
      this.timer = this.schedule(PAUSE_MS);
      return;
    }
    this.timer = undefined;
    try {
      if (this.writer.writeWithoutWaiting(() => indexNextAuditBatch(this.database))) {
        this.timer = this.schedule(0);
      }
    } catch {
      // Searches scan what is not indexed, and appends report the database's fault.
      if (this.database.open) {
        this.wake();
      }
    }
  }
}

/** Indexes the next batch, and returns whether there was one. Call it inside a transaction. */
export function indexNextAuditBatch(database: Database): boolean {
  const indexed = readAuditCursor(database, 'indexed');
  const through = endOfBatch(database, indexed);
  if (through === indexed) {
    return false;
  }

  const rows = database
    .prepare<object, IndexedRow>(
      `SELECT record.id, record.server, record.agent, record.decision,
              ${SIMULATED_DENIAL_SQL} AS wouldBeRefused, ${SEARCHABLE_COLUMNS_SQL}
       FROM audit_log AS record ${JOIN_CALL_OUTCOME_SQL}
       WHERE record.id IN (${UNINDEXED_IDS_SQL}) ORDER BY record.id`,
    )
    .all({ indexed, through });
  const store = database.prepare('REPLACE INTO audit_terms (rowid, terms) VALUES (?, ?)');
  for (const row of rows) {
    // FTS5 replaces a row only if the id is bound as an integer, which a number is not.
    store.run(BigInt(row.id), indexTermsOfRecord(toSearchableTexts(row), row));
  }

  const extendPeriods = database.prepare(`INSERT INTO audit_periods (first_id, earliest, latest)
       SELECT id - id % ${IDS_PER_TIME_BUCKET}, min(time), max(time) FROM audit_log
       WHERE id > @indexed AND id <= @through GROUP BY 1
       ON CONFLICT DO UPDATE SET earliest = min(earliest, excluded.earliest),
                                 latest = max(latest, excluded.latest)`);
  extendPeriods.run({ indexed, through });
  moveAuditCursor(database, 'indexed', through);
  return true;
}

function endOfBatch(database: Database, indexed: number): number {
  const select = database.prepare<[number], { id: number; size: number }>(
    `SELECT id, coalesce(octet_length(arguments), 0) + coalesce(octet_length(detail), 0) AS size
       FROM audit_log WHERE id > ? ORDER BY id LIMIT ${BATCH_ENTRIES}`,
  );
  const entries = select.all(indexed);

  let total = 0;
  for (const { id, size } of entries) {
    total += size;
    if (total >= BATCH_BYTES) {
      return id;
    }
  }
  return entries.at(-1)?.id ?? indexed;
}
