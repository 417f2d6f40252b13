/** The entries of one request, read as they were hashed. */
import type { ChainPosition } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { readChainStart } from '../../platform/database/start.js';

/** A batch is read and encoded while calls wait, so it is kept to a few milliseconds of work. */
export const MAX_EXPORT_BATCH_ENTRIES = 200;
const MAX_CHARACTERS = 512 * 1024;

export type ExportedAuditRow = ChainPosition & { time: number; kind: string } & Record<
    string,
    string | number | null
  >;

export interface ExportBatch {
  /** Of the entry before the first. */
  readonly previousHash: string;
  readonly rows: readonly ExportedAuditRow[];
}

export function readExportBatch(database: Database, afterId: number, limit: number): ExportBatch {
  const select = database.prepare<[number, number], ExportedAuditRow>(
    'SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ?',
  );
  const rows: ExportedAuditRow[] = [];
  let characters = 0;
  for (const row of select.iterate(afterId, limit)) {
    rows.push(row);
    characters += Object.values(row).join('').length;
    if (characters >= MAX_CHARACTERS) {
      break;
    }
  }
  const previous = database.prepare<[number], string>('SELECT hash FROM audit_log WHERE id = ?');
  return { previousHash: previous.pluck().get(afterId) ?? readChainStart(database).hash, rows };
}
