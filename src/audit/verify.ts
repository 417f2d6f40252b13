import {
  AuditChain,
  AUDIT_CHAIN_ORIGIN,
  hashAuditEntry,
  readChainStart,
  readPrunePoint,
  type ChainPosition,
} from '../platform/database/audit-chain.js';
import type { Database, SqlStatement } from '../platform/database/database.js';

export interface ChainFault {
  /** The first entry that is wrong or missing. */
  id: number;
  problem: 'altered' | 'missing' | 'rewritten';
}

export interface ChainVerification {
  /** The last entry that retention has removed, if it has removed any. */
  start?: ChainPosition;
  /** The last entry up to which the chain holds. */
  head: ChainPosition;
  fault?: ChainFault;
}

type Row = ChainPosition & Record<string, unknown>;

const PROBLEMS: Record<ChainFault['problem'], string> = {
  altered: 'does not match its hash, so it was edited or moved',
  missing: 'is missing',
  rewritten: 'no longer has the hash that was saved for it, so the log was rewritten or replaced',
};

/** Each read is short: one long one would keep the WAL from being reused while calls go on. */
const ENTRIES_PER_READ = 2000;

export function describeChainFault({ id, problem }: ChainFault): string {
  return `entry ${id} ${PROBLEMS[problem]}`;
}

/**
 * Recomputes the chain from its start, with one entry in memory at a time. It must reach and pass
 * through `saved`, unless that lies before the start.
 */
export function verifyAuditChain(database: Database, saved?: ChainPosition): ChainVerification {
  const steps = verifyAuditChainInSteps(database, saved);
  let step = steps.next();
  while (!step.done) {
    step = steps.next();
  }
  return step.value;
}

/** The same in steps, after each of which it yields the share of the chain that is done. */
export function* verifyAuditChainInSteps(
  database: Database,
  saved?: ChainPosition,
): Generator<number, ChainVerification> {
  let verifier: ChainVerifier | undefined;
  const read = database.transaction(() => {
    verifier ??= new ChainVerifier(database, saved);
    let result = verifier.read();
    // Retention may have removed entries ahead of the verifier since its last read.
    if (result?.fault && readChainStart(database).id > verifier.head.id) {
      verifier = new ChainVerifier(database, saved);
      result = verifier.read();
    }
    return { result, share: verifier.share };
  });
  for (;;) {
    const { result, share } = read();
    if (result) {
      return result;
    }
    yield share;
  }
}

/** What is wrong with `row` as the entry after `previous`. */
export function findChainFault(previous: ChainPosition, row: Row): ChainFault | undefined {
  if (row.id > previous.id + 1) {
    return { id: previous.id + 1, problem: 'missing' };
  }
  if (row.id <= previous.id || row.hash !== hashAuditEntry(previous.hash, row)) {
    return { id: row.id, problem: 'altered' };
  }
  return undefined;
}

/** Finds entries gone from the start that no `retention` record accounts for. */
export function findUnauditedPruning(database: Database): ChainFault | undefined {
  const recorded = readPrunePoint(database)?.id ?? AUDIT_CHAIN_ORIGIN.id;
  const removed = readChainStart(database).id;
  return removed > recorded ? { id: recorded + 1, problem: 'missing' } : undefined;
}

class ChainVerifier {
  head: ChainPosition;
  private readonly start: ChainPosition;
  private readonly lastId: number;
  /** Entries whose hashes are known from elsewhere. */
  private readonly knownHashes: ChainPosition[];
  /** Prepared once: a statement holds memory outside the heap until it is collected. */
  private readonly select: SqlStatement<[number], Row>;

  constructor(
    private readonly database: Database,
    saved: ChainPosition | undefined,
  ) {
    this.select = database.prepare(
      `SELECT * FROM audit_log WHERE id > ? ORDER BY id LIMIT ${ENTRIES_PER_READ}`,
    );
    this.start = readChainStart(database);
    this.head = this.start;
    this.knownHashes = [readPrunePoint(database), saved].map((each) => each ?? AUDIT_CHAIN_ORIGIN);
    const last = new AuditChain(database).head();
    this.lastId = Math.max(last.id, ...this.knownHashes.map(({ id }) => id));
  }

  get share(): number {
    return (this.head.id - this.start.id) / (this.lastId - this.start.id);
  }

  /** Checks some more entries. Returns the result once there is one. */
  read(): ChainVerification | undefined {
    const before = this.head;
    const isFirst = before === this.start;
    const early = isFirst && (findUnauditedPruning(this.database) ?? this.findRewrite(before));
    if (early) {
      return { head: AUDIT_CHAIN_ORIGIN, fault: early };
    }

    // The first read has no lower bound, so that an entry inserted before the first is seen.
    for (const row of this.select.iterate(isFirst ? -Infinity : before.id)) {
      const fault = findChainFault(this.head, row) ?? this.findRewrite(row);
      if (fault) {
        return this.result(fault);
      }
      this.head = { id: row.id, hash: row.hash };
    }

    if (this.head.id >= this.lastId) {
      return this.result();
    }
    const isStuck = this.head === before;
    return isStuck ? this.result({ id: before.id + 1, problem: 'missing' }) : undefined;
  }

  private findRewrite({ id, hash }: ChainPosition): ChainFault | undefined {
    const differs = this.knownHashes.some((known) => known.id === id && known.hash !== hash);
    return differs ? { id, problem: 'rewritten' } : undefined;
  }

  private result(fault?: ChainFault): ChainVerification {
    return { start: this.start.id > 0 ? this.start : undefined, head: this.head, fault };
  }
}
