/** The entries of one request, read as they were hashed. */
import type { Head } from '../store/chain.js';
import type { Database } from '../store/database.js';
import { readStart } from '../store/start.js';

/** A batch is read and encoded while calls wait, so it is kept to a few milliseconds of work. */
export const MAX_ENTRIES = 200;
const MAX_CHARACTERS = 512 * 1024;

export type Row = Head & { time: number; kind: string } & Record<string, string | number | null>;

export interface Batch {
  /** Of the entry before the first. */
  readonly previousHash: string;
  readonly rows: readonly Row[];
}

export function readBatch(database: Database, afterId: number, limit: number): Batch {
  const select = database.prepare<[number, number], Row>(
    'SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ?',
  );
  const rows: Row[] = [];
  let characters = 0;
  for (const row of select.iterate(afterId, limit)) {
    rows.push(row);
    characters += Object.values(row).join('').length;
    if (characters >= MAX_CHARACTERS) {
      break;
    }
  }
  const previous = database.prepare<[number], string>('SELECT hash FROM audit_log WHERE id = ?');
  return { previousHash: previous.pluck().get(afterId) ?? readStart(database).hash, rows };
}
