import type { Database } from '../store/database.js';
import { moveCursor, readCursor } from './cursors.js';
import { JOIN_ENDING, TEXT_COLUMNS, toTexts, type TextRow } from './read-records.js';
import { recordTerms, type Fields } from './terms.js';

/** A batch holds up the event loop, so it is kept to some milliseconds of work. */
const BATCH_ENTRIES = 256;
const BATCH_BYTES = 128 * 1024;

/** `audit_periods` has the earliest and the latest time in each run of this many ids. */
export const PERIOD_ENTRIES = 1024;

/**
 * Selects the ids of the records to which the entries after `@indexed`, up to `@through`, bring
 * text: new records, and older ones whose outcome came with a detail.
 */
export const UNINDEXED_IDS = `
  SELECT coalesce(record_id, id) FROM audit_log
  WHERE id > @indexed AND id <= @through AND (record_id IS NULL OR detail IS NOT NULL)`;

export const WOULD_BE_REFUSED = `record.decision = 'allow' AND record.simulated ->> 'decision' = 'deny'`;

type IndexedRow = { id: number } & TextRow & Fields;

/** Indexes the next batch, and returns whether there was one. Call it inside a transaction. */
export function indexBatch(database: Database): boolean {
  const indexed = readCursor(database, 'indexed');
  const through = endOfBatch(database, indexed);
  if (through === indexed) {
    return false;
  }

  const rows = database
    .prepare<object, IndexedRow>(
      `SELECT record.id, record.server, record.agent, record.decision,
              ${WOULD_BE_REFUSED} AS wouldBeRefused, ${TEXT_COLUMNS}
       FROM audit_log AS record ${JOIN_ENDING}
       WHERE record.id IN (${UNINDEXED_IDS}) ORDER BY record.id`,
    )
    .all({ indexed, through });
  const store = database.prepare('REPLACE INTO audit_terms (rowid, terms) VALUES (?, ?)');
  for (const row of rows) {
    // FTS5 replaces a row only if the id is bound as an integer, which a number is not.
    store.run(BigInt(row.id), recordTerms(toTexts(row), row));
  }

  database
    .prepare(
      `INSERT INTO audit_periods (first_id, earliest, latest)
       SELECT id - id % ${PERIOD_ENTRIES}, min(time), max(time) FROM audit_log
       WHERE id > @indexed AND id <= @through GROUP BY 1
       ON CONFLICT DO UPDATE SET earliest = min(earliest, excluded.earliest),
                                 latest = max(latest, excluded.latest)`,
    )
    .run({ indexed, through });
  moveCursor(database, 'indexed', through);
  return true;
}

function endOfBatch(database: Database, indexed: number): number {
  const entries = database
    .prepare<[number], { id: number; size: number }>(
      `SELECT id, coalesce(octet_length(arguments), 0) + coalesce(octet_length(detail), 0) AS size
       FROM audit_log WHERE id > ? ORDER BY id LIMIT ${BATCH_ENTRIES}`,
    )
    .all(indexed);

  let total = 0;
  for (const { id, size } of entries) {
    total += size;
    if (total >= BATCH_BYTES) {
      return id;
    }
  }
  return entries.at(-1)?.id ?? indexed;
}
