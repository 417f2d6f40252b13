import { Chain, hashEntry, ORIGIN, type Head } from '../store/chain.js';
import type { Database, Statement } from '../store/database.js';
import { readCut, readStart } from '../store/start.js';

export interface Fault {
  /** The first entry that is wrong or missing. */
  id: number;
  problem: 'altered' | 'missing' | 'rewritten';
}

export interface Verdict {
  /** The last entry that retention has removed, if it has removed any. */
  start?: Head;
  /** The last entry up to which the chain holds. */
  head: Head;
  fault?: Fault;
}

export type Row = Head & Record<string, unknown>;

const PROBLEMS: Record<Fault['problem'], string> = {
  altered: 'does not match its hash, so it was edited or moved',
  missing: 'is missing',
  rewritten: 'no longer has the hash that was saved for it, so the log was rewritten or replaced',
};

/** Each read is short: one long one would keep the WAL from being reused while calls go on. */
const ENTRIES_PER_READ = 2000;

export function describeFault({ id, problem }: Fault): string {
  return `entry ${id} ${PROBLEMS[problem]}`;
}

/**
 * Recomputes the chain from its start, with one entry in memory at a time. It must reach and pass
 * through `saved`, unless that lies before the start.
 */
export function verifyChain(database: Database, saved?: Head): Verdict {
  const walk = walkChain(database, saved);
  let step = walk.next();
  while (!step.done) {
    step = walk.next();
  }
  return step.value;
}

/** The same in steps, after each of which it yields the share of the chain that is done. */
export function* walkChain(database: Database, saved?: Head): Generator<number, Verdict> {
  let walk: Walk | undefined;
  const read = database.transaction(() => {
    walk ??= new Walk(database, saved);
    let verdict = walk.read();
    // Retention may have overtaken the walk since its last read.
    if (verdict?.fault && readStart(database).id > walk.head.id) {
      walk = new Walk(database, saved);
      verdict = walk.read();
    }
    return { verdict, share: walk.share };
  });
  for (;;) {
    const { verdict, share } = read();
    if (verdict) {
      return verdict;
    }
    yield share;
  }
}

/** What is wrong with `row` as the entry after `previous`. */
export function findFault(previous: Head, row: Row): Fault | undefined {
  if (row.id > previous.id + 1) {
    return { id: previous.id + 1, problem: 'missing' };
  }
  if (row.id <= previous.id || row.hash !== hashEntry(previous.hash, row)) {
    return { id: row.id, problem: 'altered' };
  }
  return undefined;
}

/** Finds entries gone from the start that no `retention` record accounts for. */
export function findUnrecordedRemoval(database: Database): Fault | undefined {
  const recorded = readCut(database)?.id ?? ORIGIN.id;
  return readStart(database).id > recorded ? { id: recorded + 1, problem: 'missing' } : undefined;
}

class Walk {
  head: Head;
  private readonly start: Head;
  private readonly lastId: number;
  /** Entries whose hashes are known from elsewhere. */
  private readonly landmarks: Head[];
  /** Prepared once: a statement holds memory outside the heap until it is collected. */
  private readonly select: Statement<[number], Row>;

  constructor(
    private readonly database: Database,
    saved: Head | undefined,
  ) {
    this.select = database.prepare(
      `SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ${ENTRIES_PER_READ}`,
    );
    this.start = readStart(database);
    this.head = this.start;
    this.landmarks = [readCut(database) ?? ORIGIN, saved ?? ORIGIN];
    this.lastId = Math.max(new Chain(database).head().id, ...this.landmarks.map(({ id }) => id));
  }

  get share(): number {
    return (this.head.id - this.start.id) / (this.lastId - this.start.id);
  }

  /** Checks some more entries. Gives the verdict once there is one. */
  read(): Verdict | undefined {
    const before = this.head;
    const isFirst = before === this.start;
    const early = isFirst && (findUnrecordedRemoval(this.database) ?? this.contradiction(before));
    if (early) {
      return { head: ORIGIN, fault: early };
    }

    // The first read has no lower bound, so that an entry slipped in before the first is seen.
    for (const row of this.select.iterate(isFirst ? -Infinity : before.id)) {
      const fault = findFault(this.head, row) ?? this.contradiction(row);
      if (fault) {
        return this.verdict(fault);
      }
      this.head = { id: row.id, hash: row.hash };
    }

    if (this.head.id >= this.lastId) {
      return this.verdict();
    }
    const isStuck = this.head === before;
    return isStuck ? this.verdict({ id: before.id + 1, problem: 'missing' }) : undefined;
  }

  private contradiction({ id, hash }: Head): Fault | undefined {
    const differs = this.landmarks.some((known) => known.id === id && known.hash !== hash);
    return differs ? { id, problem: 'rewritten' } : undefined;
  }

  private verdict(fault?: Fault): Verdict {
    return { start: this.start.id > 0 ? this.start : undefined, head: this.head, fault };
  }
}
