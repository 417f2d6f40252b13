/** Where the log begins, once retention has removed its oldest entries. */
import { ORIGIN, type Head } from './chain.js';
import type { Database } from './database.js';

/** What a `retention` record says: the entries up to this one may go. */
export interface Cut extends Head {
  recordId: number;
}

/** The last entry that is gone. It moves up to the cut in batches. */
export function readStart(database: Database): Head {
  return database.prepare<[], Head>('SELECT id, hash FROM audit_start').get() ?? ORIGIN;
}

export function readCut(database: Database): Cut | undefined {
  return database.prepare<[], Cut>('SELECT id, hash, record_id AS recordId FROM audit_cut').get();
}

export function moveStart(database: Database, { id, hash }: Head, recordId: number): void {
  database.prepare('REPLACE INTO audit_start VALUES (1, ?, ?, ?)').run(id, hash, recordId);
}
