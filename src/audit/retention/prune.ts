/** The steps of pruning the log, each a few milliseconds long. Run the writes inside a transaction. */
import {
  AuditChain,
  readChainStart,
  readPrunePoint,
  type ChainPosition,
} from '../../platform/database/audit-chain.js';
import { querySqlNumber, type Database } from '../../platform/database/database.js';
import { recordToChainEntry } from '../record-rows.js';
import { IDS_PER_TIME_BUCKET } from '../search/search-index.js';
import {
  describeChainFault,
  findChainFault,
  findUnauditedPruning,
  type ChainFault,
} from '../verify.js';

const BATCH_ENTRIES = 200;
const BATCH_BYTES = 256 * 1024;
const MEASURED_AT_ONCE = 4000;
const MERGED_PAGES = 16;
const DEFAULT_AUTOMERGE = 4;

/** Roughly the bytes of an entry. SQLite finds these without reading the long values. */
const ENTRY_BYTES = `(150 + 150 * (record_id IS NULL) + coalesce(octet_length(arguments), 0)
  + coalesce(octet_length(detail), 0) + coalesce(octet_length(grounds), 0))`;

type Row = ChainPosition & Record<string, unknown>;
type EntrySize = Record<'id' | 'time' | 'bytes', number>;

export interface PruneCriteria {
  /** Entries from before this time are removed. */
  readonly before: number;
  /** So are the entries up to this one, which are dated in the future and precede one that is due. */
  readonly postdatedId: number;
  /** So is this share of the log's bytes, from 0 to 1. */
  readonly share: number;
  /** No entry after this one is removed. */
  readonly limitId: number;
}

/** Free pages do not count: new entries fill them before the file grows. */
export function databaseUsedBytes(database: Database): number {
  const sql = `SELECT (page_count - freelist_count) * page_size
               FROM pragma_page_count, pragma_freelist_count, pragma_page_size`;
  return querySqlNumber(database, sql) ?? 0;
}

/** Finds the last entry to remove, or the chain's start if there is none. Yields between batches. */
export function* findPrunePoint(
  database: Database,
  criteria: PruneCriteria,
): Generator<void, ChainPosition> {
  throwIfBroken(findUnauditedPruning(database));
  let last = readChainStart(database);
  const headId = new AuditChain(database).head().id;
  const limitId = Math.min(criteria.limitId, headId);
  let excess =
    criteria.share > 0 ? criteria.share * (yield* totalBytes(database, last.id, headId)) : 0;

  const select = database.prepare<[number], Row>('SELECT * FROM audit_log WHERE id = ?');
  while (last.id < limitId) {
    const batch = nextBatch(database, last.id, limitId);
    throwIfBroken(batch.length === 0 ? { id: last.id + 1, problem: 'missing' } : undefined);
    for (const { id, time, bytes } of batch) {
      if (time >= criteria.before && id > criteria.postdatedId && excess <= 0) {
        return last;
      }
      const row = select.get(id) ?? { id, hash: '' };
      throwIfBroken(findChainFault(last, row));
      last = { id, hash: row.hash };
      excess -= bytes;
    }
    yield;
  }
  return last;
}

/** Call it before `pruneOldestBatch`: without the record, a trigger refuses the removal. */
export function recordPrunePoint(
  database: Database,
  point: ChainPosition,
  keeps: string,
  time: number,
): void {
  const entry = recordToChainEntry(
    {
      kind: 'retention',
      method: 'audit/cut',
      decision: 'allow',
      arguments: JSON.stringify({ id: point.id, hash: point.hash }),
      detail: `Retention removes the entries up to ${point.id}. The log is kept ${keeps}.`,
    },
    time,
  );
  moveChainStart(database, readChainStart(database), new AuditChain(database).append(entry));
}

/** Removes the oldest batch, as far as `throughId` at most. Returns whether there was one. */
export function pruneOldestBatch(database: Database, throughId: number): boolean {
  const point = readPrunePoint(database);
  const last = nextBatch(database, readChainStart(database).id, throughId).at(-1);
  if (!point || !last) {
    return false;
  }
  const start = database
    .prepare<[number], ChainPosition>('SELECT id, hash FROM audit_log WHERE id = ?')
    .get(last.id);
  moveChainStart(database, start ?? point, point.recordId);
  withSecureDelete(database, () => {
    unindex(database, last.id);
    database.prepare('DELETE FROM audit_log WHERE id <= ?').run(last.id);
  });
  return true;
}

/** FTS5 only marks a row as deleted, and drops it in a merge. Returns whether it did any work. */
export function compactSearchIndex(database: Database): boolean {
  const changes = (): number => querySqlNumber(database, 'SELECT total_changes()') ?? 0;
  const before = changes();
  withSecureDelete(database, () => ftsCommand(database, 'merge', MERGED_PAGES));
  // https://sqlite.org/fts5.html#the_merge_command
  return changes() - before >= 2;
}

function unindex(database: Database, throughId: number): void {
  const sql = "SELECT v FROM audit_terms_config WHERE k = 'automerge'";
  const automerge = querySqlNumber(database, sql);
  // FTS5 would merge some pages for each deleted row at once, which holds up calls for long.
  ftsCommand(database, 'automerge', 0);
  const recordIds = 'SELECT id FROM audit_log WHERE id <= ? AND record_id IS NULL';
  database.prepare(`DELETE FROM audit_terms WHERE rowid IN (${recordIds})`).run(throughId);
  ftsCommand(database, 'automerge', automerge ?? DEFAULT_AUTOMERGE);
  database
    .prepare(`DELETE FROM audit_periods WHERE first_id + ${IDS_PER_TIME_BUCKET - 1} <= ?`)
    .run(throughId);
}

function ftsCommand(database: Database, name: 'automerge' | 'merge', value: number): void {
  database.exec(`INSERT INTO audit_terms (audit_terms, rank) VALUES ('${name}', ${value})`);
}

/** Overwrites the pages that `work` frees. */
function withSecureDelete(database: Database, work: () => void): void {
  database.pragma('secure_delete = ON');
  try {
    work();
  } finally {
    database.pragma('secure_delete = OFF');
  }
}

function moveChainStart(database: Database, { id, hash }: ChainPosition, recordId: number): void {
  database.prepare('REPLACE INTO audit_start VALUES (1, ?, ?, ?)').run(id, hash, recordId);
}

/** The first batch of the entries after `afterId`, up to `throughId`. */
function nextBatch(database: Database, afterId: number, throughId: number): EntrySize[] {
  const select = database.prepare<[number, number], EntrySize>(
    `SELECT id, time, ${ENTRY_BYTES} AS bytes FROM audit_log
     WHERE id > ? AND id <= ? ORDER BY id LIMIT ${BATCH_ENTRIES}`,
  );
  let total = 0;
  return select.all(afterId, throughId).filter(({ bytes }) => {
    const hasRoom = total < BATCH_BYTES;
    total += bytes;
    return hasRoom;
  });
}

function* totalBytes(database: Database, startId: number, headId: number): Generator<void, number> {
  const sql = `SELECT total(${ENTRY_BYTES}) FROM audit_log WHERE id > ? AND id <= ?`;
  let total = 0;
  for (let id = startId; id < headId; id += MEASURED_AT_ONCE) {
    total += querySqlNumber(database, sql, id, id + MEASURED_AT_ONCE) ?? 0;
    yield;
  }
  return total;
}

/** Removing a broken part would remove the evidence, and leave a log that verifies. */
function throwIfBroken(fault: ChainFault | undefined): void {
  if (fault) {
    const cause = describeChainFault(fault);
    throw new Error(`The chain is broken: ${cause}. See "mcp-firewall verify".`);
  }
}
