/** Finds how far the log is to be cut. It writes nothing, and yields between batches. */
import {
  AuditChain,
  readChainStart,
  type ChainPosition,
} from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import {
  describeChainFault,
  findChainFault,
  findUnrecordedRemoval,
  type ChainFault,
  type HashedAuditRow,
} from '../verify.js';
import { nextPruneBatch, estimateEntryBytes } from './measure.js';

const WEIGHED_AT_ONCE = 4000;

export interface PruneCriteria {
  /** Entries from before this time go. */
  readonly before: number;
  /** So do the entries up to this one, which are dated in the future and precede one that is due. */
  readonly postdatedId: number;
  /** So does this share of the log's bytes, from 0 to 1. */
  readonly share: number;
  /** No entry after this one does. */
  readonly limitId: number;
}

/** Gives the last entry to remove, which is the start if there is none. */
export function* findPrunePoint(
  database: Database,
  demand: PruneCriteria,
): Generator<void, ChainPosition> {
  refuse(findUnrecordedRemoval(database));
  let last = readChainStart(database);
  const headId = new AuditChain(database).head().id;
  const limitId = Math.min(demand.limitId, headId);
  let excess = demand.share > 0 ? demand.share * (yield* weighAll(database, last.id, headId)) : 0;

  const select = database.prepare<[number], HashedAuditRow>('SELECT * FROM audit_log WHERE id = ?');
  while (last.id < limitId) {
    const batch = nextPruneBatch(database, last.id, limitId);
    refuse(batch.length === 0 ? { id: last.id + 1, problem: 'missing' } : undefined);
    for (const { id, time, weight } of batch) {
      if (time >= demand.before && id > demand.postdatedId && excess <= 0) {
        return last;
      }
      const row = select.get(id) ?? { id, hash: '' };
      refuse(findChainFault(last, row));
      last = { id, hash: row.hash };
      excess -= weight;
    }
    yield;
  }
  return last;
}

function* weighAll(database: Database, startId: number, headId: number): Generator<void, number> {
  let total = 0;
  for (let id = startId; id < headId; id += WEIGHED_AT_ONCE) {
    total += estimateEntryBytes(database, id, id + WEIGHED_AT_ONCE);
    yield;
  }
  return total;
}

/** Removing a broken part would remove the evidence, and leave a log that verifies. */
function refuse(fault: ChainFault | undefined): void {
  if (fault) {
    throw new Error(
      `The chain is broken: ${describeChainFault(fault)}. See "mcp-firewall verify".`,
    );
  }
}
