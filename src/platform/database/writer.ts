import { DATABASE_LOCK_TIMEOUT_MS, type Database } from './database.js';
import { DatabaseFileMonitor } from './file-monitor.js';

/** Setting one costs a tenth of a commit, so each stays until another is needed. Reads of a WAL never wait. */
const timeouts = new WeakMap<Database, number>();

/**
 * Runs work in a transaction that holds the write lock from its start, so that what the work reads
 * is still true when it commits, whichever other processes write.
 */
export class DatabaseWriter {
  private readonly database: Database;
  private readonly guard: DatabaseFileMonitor;
  private readonly transaction: (work: () => unknown) => unknown;

  constructor(database: Database) {
    this.database = database;
    this.guard = DatabaseFileMonitor.of(database);
    const transaction = database.transaction((work: () => unknown) => work());
    this.transaction = (work) => transaction.immediate(work);
  }

  /** Blocks while another process holds the lock, for some seconds at most. */
  write<Result>(work: () => Result): Result {
    return this.run(work, DATABASE_LOCK_TIMEOUT_MS);
  }

  /** Throws at once if another process holds the lock. */
  writeWithoutWaiting<Result>(work: () => Result): Result {
    return this.run(work, 0);
  }

  /** Looks after the database's files while nothing is written. Gives a function that stops this. */
  watchFiles(log: (line: string) => void): () => void {
    return this.guard.watch(() => this.prepare(0), log);
  }

  private run<Result>(work: () => Result, timeoutMs: number): Result {
    const isOutermost = !this.database.inTransaction;
    if (isOutermost) {
      this.prepare(timeoutMs);
    }
    // The transaction returns what the work returns; its type cannot say so.
    const result = this.transaction(work) as Result;
    if (isOutermost) {
      this.guard.noteCommit();
    }
    return result;
  }

  private prepare(timeoutMs: number): void {
    if (timeouts.get(this.database) !== timeoutMs) {
      this.database.exec(`PRAGMA busy_timeout = ${timeoutMs}`);
      timeouts.set(this.database, timeoutMs);
    }
    this.guard.check(timeoutMs);
  }
}
