/** Where the log begins, once retention has removed its oldest entries. */
import { CHAIN_ORIGIN, type ChainPosition } from './audit-chain.js';
import type { Database } from './database.js';

/** What a `retention` record says: the entries up to this one may go. */
export interface PrunePoint extends ChainPosition {
  recordId: number;
}

/** The last entry that is gone. It moves up to the cut in batches. */
export function readChainStart(database: Database): ChainPosition {
  return (
    database.prepare<[], ChainPosition>('SELECT id, hash FROM audit_start').get() ?? CHAIN_ORIGIN
  );
}

export function readPrunePoint(database: Database): PrunePoint | undefined {
  return database
    .prepare<[], PrunePoint>('SELECT id, hash, record_id AS recordId FROM audit_cut')
    .get();
}

export function moveChainStart(
  database: Database,
  { id, hash }: ChainPosition,
  recordId: number,
): void {
  database.prepare('REPLACE INTO audit_start VALUES (1, ?, ?, ?)').run(id, hash, recordId);
}
