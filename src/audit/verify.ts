import { Chain, hashEntry, ORIGIN, type Head } from '../store/chain.js';
import type { Database } from '../store/database.js';

export interface Fault {
  /** The first entry that is wrong or missing. */
  id: number;
  problem: 'altered' | 'missing';
}

export interface Verdict {
  /** The last entry up to which the chain holds. Its id is also the number of entries. */
  head: Head;
  fault?: Fault;
}

/** Each read is short: one long one would keep the WAL from being reused while calls go on. */
const ENTRIES_PER_READ = 2000;

/** Recomputes the chain from its first entry, with one entry in memory at a time. */
export function verifyChain(database: Database): Verdict {
  const walk = walkChain(database);
  let step = walk.next();
  while (!step.done) {
    step = walk.next();
  }
  return step.value;
}

/** The same in steps, after each of which it yields the share of the chain that is done. */
export function* walkChain(database: Database): Generator<number, Verdict> {
  const highestId = new Chain(database).head().id;
  const select = database.prepare<[number], Record<string, unknown> & Head>(
    `SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ${ENTRIES_PER_READ}`,
  );

  let head = ORIGIN;
  let start: Head;
  do {
    start = head;
    // The first read has no lower bound, so that an entry slipped in before the first is seen.
    for (const row of select.iterate(head === ORIGIN ? -Infinity : head.id)) {
      if (row.id > head.id + 1) {
        return { head, fault: { id: head.id + 1, problem: 'missing' } };
      }
      if (row.id <= head.id || row.hash !== hashEntry(head.hash, row)) {
        return { head, fault: { id: row.id, problem: 'altered' } };
      }
      head = { id: row.id, hash: row.hash };
    }
    yield Math.min(1, head.id / (highestId || 1));
  } while (head !== start && head.id < highestId);

  return head.id < highestId ? { head, fault: { id: head.id + 1, problem: 'missing' } } : { head };
}
