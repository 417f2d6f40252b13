/** The writes of retention. Call each inside a transaction. */
import {
  AuditChain,
  readChainStart,
  readPrunePoint,
  type ChainPosition,
} from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { toRecordEntry } from '../entries.js';
import { ENTRIES_PER_INDEX_PERIOD } from '../search/search-index.js';
import { nextPruneBatch } from './measure.js';

const MERGED_PAGES = 16;
const USUAL_AUTOMERGE = 4;

/** The record comes first: without it, a trigger refuses the removal. */
export function recordPrunePoint(
  database: Database,
  cut: ChainPosition,
  keeps: string,
  time: number,
): void {
  const entry = toRecordEntry(
    {
      kind: 'retention',
      method: 'audit/cut',
      decision: 'allow',
      arguments: JSON.stringify({ id: cut.id, hash: cut.hash }),
      detail: `Retention removes the entries up to ${cut.id}. The log is kept ${keeps}.`,
    },
    time,
  );
  moveChainStart(database, readChainStart(database), new AuditChain(database).append(entry));
}

/** Removes the oldest batch, as far as `throughId` at most. Returns whether there was one. */
export function pruneOldestBatch(database: Database, throughId: number): boolean {
  const cut = readPrunePoint(database);
  const last = nextPruneBatch(database, readChainStart(database).id, throughId).at(-1);
  if (!cut || !last) {
    return false;
  }
  const start = database
    .prepare<[number], ChainPosition>('SELECT id, hash FROM audit_log WHERE id = ?')
    .get(last.id);
  moveChainStart(database, start ?? cut, cut.recordId);
  erasing(database, () => {
    unindex(database, last.id);
    database.prepare('DELETE FROM audit_log WHERE id <= ?').run(last.id);
  });
  return true;
}

/** FTS5 only marks a row as deleted, and drops it in a merge. Returns whether it did any work. */
export function compactSearchIndex(database: Database): boolean {
  const changes = database.prepare<[], number>('SELECT total_changes()').pluck();
  const before = changes.get() ?? 0;
  erasing(database, () => command(database, 'merge', MERGED_PAGES));
  // https://sqlite.org/fts5.html#the_merge_command
  return (changes.get() ?? 0) - before >= 2;
}

function unindex(database: Database, throughId: number): void {
  const automerge = database
    .prepare<[], number>("SELECT v FROM audit_terms_config WHERE k = 'automerge'")
    .pluck()
    .get();
  // FTS5 would merge some pages for each deleted row at once, which holds up calls for long.
  command(database, 'automerge', 0);
  database
    .prepare(
      `DELETE FROM audit_terms
       WHERE rowid IN (SELECT id FROM audit_log WHERE id <= ? AND record_id IS NULL)`,
    )
    .run(throughId);
  command(database, 'automerge', automerge ?? USUAL_AUTOMERGE);
  database
    .prepare(`DELETE FROM audit_periods WHERE first_id + ${ENTRIES_PER_INDEX_PERIOD - 1} <= ?`)
    .run(throughId);
}

function command(database: Database, name: 'automerge' | 'merge', value: number): void {
  database.exec(`INSERT INTO audit_terms (audit_terms, rank) VALUES ('${name}', ${value})`);
}

/** The pages that `work` frees are overwritten. */
function erasing(database: Database, work: () => void): void {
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
