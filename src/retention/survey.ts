/** Finds how far the log is to be cut. It writes nothing, and yields between batches. */
import {
  describeFault,
  findFault,
  findUnrecordedRemoval,
  type Fault,
  type Row,
} from '../audit/verify.js';
import { Chain, type Head } from '../store/chain.js';
import type { Database } from '../store/database.js';
import { readStart } from '../store/start.js';
import { nextBatch, weigh } from './measure.js';

const WEIGHED_AT_ONCE = 4000;

export interface Demand {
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
export function* survey(database: Database, demand: Demand): Generator<void, Head> {
  refuse(findUnrecordedRemoval(database));
  let last = readStart(database);
  const headId = new Chain(database).head().id;
  const limitId = Math.min(demand.limitId, headId);
  let excess = demand.share > 0 ? demand.share * (yield* weighAll(database, last.id, headId)) : 0;

  const select = database.prepare<[number], Row>('SELECT * FROM audit_log WHERE id = ?');
  while (last.id < limitId) {
    const batch = nextBatch(database, last.id, limitId);
    refuse(batch.length === 0 ? { id: last.id + 1, problem: 'missing' } : undefined);
    for (const { id, time, weight } of batch) {
      if (time >= demand.before && id > demand.postdatedId && excess <= 0) {
        return last;
      }
      const row = select.get(id) ?? { id, hash: '' };
      refuse(findFault(last, row));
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
    total += weigh(database, id, id + WEIGHED_AT_ONCE);
    yield;
  }
  return total;
}

/** Removing a broken part would remove the evidence, and leave a log that verifies. */
function refuse(fault: Fault | undefined): void {
  if (fault) {
    throw new Error(`The chain is broken: ${describeFault(fault)}. See "mcp-firewall verify".`);
  }
}
