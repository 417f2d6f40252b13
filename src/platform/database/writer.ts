import { DB_LOCK_TIMEOUT_MS, type Database } from './database.js';
import { DatabaseFileMonitor } from './file-monitor.js';

/** Each connection's `busy_timeout`. Setting it costs a tenth of a commit, so it is set on change only. */
const timeouts = new WeakMap<Database, number>();

/**
 * Runs work in a transaction that holds the write lock from its start, so that what the work reads
 * is still true when it commits, whichever other processes write.
 */
export class DatabaseWriter {
  private readonly monitor: DatabaseFileMonitor;
  private readonly transaction;

  constructor(private readonly database: Database) {
    this.monitor = DatabaseFileMonitor.of(database);
    this.transaction = database.transaction((work: () => unknown) => work());
  }

  /** Blocks for up to `timeoutMs` while another process holds the lock. */
  write<Result>(work: () => Result, timeoutMs = DB_LOCK_TIMEOUT_MS): Result {
    const isOutermost = !this.database.inTransaction;
    if (isOutermost) {
      this.prepare(timeoutMs);
    }
    // The transaction returns what the work returns; its type cannot say so.
    const result = this.transaction.immediate(work) as Result;
    if (isOutermost) {
      this.monitor.noteCommit();
    }
    return result;
  }

  /** Throws at once if another process holds the lock. */
  writeWithoutWaiting<Result>(work: () => Result): Result {
    return this.write(work, 0);
  }

  /** Checks the database's files between writes too. Returns a function that stops this. */
  watchFiles(log: (line: string) => void): () => void {
    return this.monitor.watch(() => this.prepare(0), log);
  }

  private prepare(timeoutMs: number): void {
    if (timeouts.get(this.database) !== timeoutMs) {
      this.database.exec(`PRAGMA busy_timeout = ${timeoutMs}`);
      timeouts.set(this.database, timeoutMs);
    }
    this.monitor.check(timeoutMs);
  }
}
