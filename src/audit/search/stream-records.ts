import { setTimeout as sleep } from 'node:timers/promises';
import { AuditChain } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseFileMonitor } from '../../platform/database/file-monitor.js';
import type { AuditRecord } from '../record.js';
import { searchAuditRecords, type AuditFilter } from './search.js';

const PAGE_RECORDS = 200;
const POLL_MS = 100;
/** How long `followAuditRecords` holds a call back so as to show it with its outcome. */
const OUTCOME_WAIT_MS = 2000;

/** Up to `limit` matching records, newest first, with one page in memory at a time. */
export function* streamAuditRecords(
  database: Database,
  filter: AuditFilter,
  limit: number,
): Generator<AuditRecord> {
  let before: number | undefined;
  for (let left = limit; left > 0; left -= PAGE_RECORDS) {
    const request = { before, limit: Math.min(left, PAGE_RECORDS) };
    const page = searchAuditRecords(database, filter, request);
    yield* page;
    if (page.length < PAGE_RECORDS) {
      return;
    }
    before = page.at(-1)?.id;
  }
}

/**
 * The last `history` matching records and then each new one, oldest first and without end.
 * It polls, since the writer is another process that may come and go.
 */
export async function* followAuditRecords(
  database: Database,
  filter: AuditFilter,
  history: number,
): AsyncGenerator<AuditRecord, never> {
  const monitor = DatabaseFileMonitor.of(database);
  const chain = new AuditChain(database);
  let after = chain.head().id;
  for (const record of streamAuditRecords(database, filter, history)) {
    after = Math.min(after, record.id - 1);
  }

  for (;;) {
    // This connection would see nothing more, and would keep the daemon from making a new WAL.
    if (monitor.hasLostWal) {
      throw new Error(
        `The -wal or -shm file of ${database.name} was removed. Run the command again.`,
      );
    }
    const request = { after, limit: PAGE_RECORDS, oldestFirst: true };
    const page = searchAuditRecords(database, filter, request);
    const held = page.findIndex(mayEndSoon);
    const ready = held === -1 ? page : page.slice(0, held);
    yield* ready;
    after = ready.at(-1)?.id ?? after;
    if (ready.length < PAGE_RECORDS) {
      await sleep(POLL_MS);
    }
  }
}

function mayEndSoon({ outcome, time }: AuditRecord): boolean {
  return outcome === 'pending' && Math.abs(Date.now() - Date.parse(time)) < OUTCOME_WAIT_MS;
}
