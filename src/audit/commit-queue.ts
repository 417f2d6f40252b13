import { AuditChain, type AppendAuditEntry } from '../platform/database/audit-chain.js';
import type { Database } from '../platform/database/database.js';
import { explainDatabaseError, isDatabaseLocked } from '../platform/database/errors.js';
import { DatabaseWriter } from '../platform/database/writer.js';

/** How long a write waits for another process to release the database. */
const LOCK_WAIT_MS = 1500;
const LOCK_RETRY_MS = 5;

interface Job {
  /** Runs in the transaction, and returns what to do once that has committed. */
  run: (append: AppendAuditEntry) => () => void;
  reject: (error: Error) => void;
  deadline: number;
}

/**
 * Commits the writes of one turn of the event loop together. It waits for a lock by trying again,
 * since SQLite's own waiting would stop the whole process.
 */
export class AuditCommitQueue {
  /** Why the last commit failed, if it did. */
  problem: string | undefined;
  private readonly database: Database;
  private readonly writer: DatabaseWriter;
  private readonly chain: AuditChain;
  private jobs: Job[] = [];
  private scheduled = false;

  constructor(database: Database) {
    this.database = database;
    this.writer = new DatabaseWriter(database);
    this.chain = new AuditChain(database);
  }

  /** Resolves with the result of `write` once it is committed, in the order of the calls. */
  commit<Result>(write: (append: AppendAuditEntry) => Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      const run = (append: AppendAuditEntry): (() => void) => {
        const result = write(append);
        return () => resolve(result);
      };
      this.jobs.push({ run, reject, deadline: performance.now() + LOCK_WAIT_MS });
      this.schedule();
    });
  }

  /** Settles all that is queued before it returns, blocking if the database is locked. */
  flush(): void {
    try {
      this.commitAll('write');
    } catch (error) {
      this.reject(this.jobs.length, error);
    }
  }

  private schedule(): void {
    if (!this.scheduled) {
      this.scheduled = true;
      setImmediate(() => this.attempt());
    }
  }

  private attempt(): void {
    try {
      this.commitAll('writeWithoutWaiting');
    } catch (error) {
      const now = performance.now();
      const failed = this.jobs.filter((job) => !isDatabaseLocked(error) || job.deadline <= now);
      this.reject(failed.length, error);
    }

    this.scheduled = this.jobs.length > 0;
    if (this.scheduled) {
      setTimeout(() => this.attempt(), LOCK_RETRY_MS);
    }
  }

  private commitAll(method: 'write' | 'writeWithoutWaiting'): void {
    if (this.jobs.length === 0) {
      return;
    }
    const resolvers = this.writer[method](() => {
      const append = this.chain.extend();
      return this.jobs.map((job) => job.run(append));
    });
    this.jobs = [];
    if (this.problem !== undefined) {
      this.note(undefined);
    }
    for (const resolve of resolvers) {
      resolve();
    }
  }

  /** Gives up on the `count` oldest jobs. */
  private reject(count: number, error: unknown): void {
    const explained = explainDatabaseError(error, this.database.name);
    this.jobs.splice(0, count).forEach((job) => job.reject(explained));
    if (count > 0) {
      this.note(explained.message);
    }
  }

  /** Bad pages would stay in SQLite's cache after the disk has gone back to giving good ones. */
  private note(problem: string | undefined): void {
    this.problem = problem;
    if (this.database.open) {
      this.database.exec('PRAGMA shrink_memory');
    }
  }
}
