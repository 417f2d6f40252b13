import { setTimeout as delay } from 'node:timers/promises';
import {
  AuditChain,
  type AppendAuditEntry,
  type AuditEntry,
} from '../platform/database/audit-chain.js';
import { DB_LOCK_TIMEOUT_MS, type Database } from '../platform/database/database.js';
import { explainDatabaseError, isDatabaseLocked } from '../platform/database/errors.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import { AuditBacklog } from './backlog.js';
import { moveAuditCursor, readAuditCursor } from './cursors.js';
import { JOIN_CALL_OUTCOME_SQL, outcomeToChainEntry, recordToChainEntry } from './record-rows.js';
import type { CallCompletion, NewAuditRecord } from './record.js';
import { SearchIndexer } from './search/search-index.js';

/** How long a write waits for another process to release the database. */
const LOCK_WAIT_MS = 1500;
const LOCK_RETRY_MS = 5;

interface QueuedWrite {
  /** Runs in the transaction, and returns what to do once that has committed. */
  run: (append: AppendAuditEntry) => () => void;
  reject: (error: Error) => void;
  deadline: number;
}

/**
 * Writes the daemon's audit records. The writes of one turn of the event loop are committed
 * together. A lock is awaited by retrying, since SQLite's own waiting would block the process.
 */
export class AuditLog {
  /** Why the last commit failed, if it did. */
  problem: string | undefined;
  private readonly now: () => number;
  private readonly chain: AuditChain;
  private readonly writer: DatabaseWriter;
  private readonly indexer: SearchIndexer;
  private readonly outcomes = new CallOutcomeWriter((write) => this.commit(write));
  private readonly backlog: AuditBacklog;
  private queue: QueuedWrite[] = [];
  private isScheduled = false;
  private isClosed = false;

  constructor(
    private readonly database: Database,
    { now = Date.now }: { now?: () => number } = {},
  ) {
    this.now = now;
    this.chain = new AuditChain(database);
    this.writer = new DatabaseWriter(database);
    this.indexer = new SearchIndexer(database);
    this.backlog = new AuditBacklog(`${database.name}-backlog`, (write) => this.commit(write), now);
    this.indexer.wake();
  }

  /** Resolves with the record's id once it is committed, or rejects with why it cannot be. */
  append(record: NewAuditRecord): Promise<number> {
    return this.appendEntry(recordToChainEntry(record, this.now()));
  }

  /**
   * Records an event that does not wait for its record, such as a refusal. If the database cannot
   * be written now, the record is added when it can. Never rejects.
   */
  async appendEventually(record: NewAuditRecord): Promise<void> {
    const entry = recordToChainEntry(record, this.now());
    await this.appendEntry(entry).catch(() => this.backlog.add(entry));
  }

  /** Adds the outcome to a record. Only the first one counts. */
  finish(id: number, completion: CallCompletion): Promise<void> {
    return this.outcomes.add(id, completion, this.now());
  }

  /** Ends the calls that an earlier daemon left open. Call it before taking any new ones. */
  markInterrupted(): void {
    const { database, chain } = this;
    try {
      this.writer.write(() => {
        const time = this.now();
        const openCalls = database.prepare<[number], number>(
          `SELECT record.id FROM audit_log AS record ${JOIN_CALL_OUTCOME_SQL}
           WHERE record.id > ? AND record.record_id IS NULL
             AND record.outcome IS NULL AND ending.id IS NULL`,
        );
        for (const id of openCalls.pluck().all(readAuditCursor(database, 'settled'))) {
          chain.append({ kind: 'outcome', time, record_id: id, outcome: 'interrupted' });
        }
        moveAuditCursor(database, 'settled', chain.head().id);
      });
    } catch (error) {
      throw explainDatabaseError(error, database.name);
    }
  }

  /** Commits what is queued, blocking if the database is locked. The caller closes the database. */
  close(): void {
    this.backlog.retry();
    this.outcomes.flush();
    this.isClosed = true;
    this.indexer.stop();
    try {
      this.commitQueue(DB_LOCK_TIMEOUT_MS);
    } catch (error) {
      this.rejectOldest(this.queue.length, error);
    }
  }

  private async appendEntry(entry: AuditEntry): Promise<number> {
    this.backlog.retry();
    const id = await this.commit((append) => append(entry));
    if (entry.outcome === undefined) {
      this.outcomes.expect(id);
    }
    this.outcomes.retry();
    return id;
  }

  /** Resolves with the result of `write` once it is committed, in the order of the calls. */
  private commit<Result>(write: (append: AppendAuditEntry) => Result): Promise<Result> {
    if (this.isClosed) {
      return Promise.reject(new Error('The audit log is closed: the firewall is stopping.'));
    }
    this.indexer.wake();
    return new Promise((resolve, reject) => {
      const run = (append: AppendAuditEntry): (() => void) => {
        const result = write(append);
        return () => resolve(result);
      };
      this.queue.push({ run, reject, deadline: performance.now() + LOCK_WAIT_MS });
      if (!this.isScheduled) {
        this.isScheduled = true;
        setImmediate(() => this.attemptCommit());
      }
    });
  }

  private attemptCommit(): void {
    try {
      this.commitQueue(0);
    } catch (error) {
      const now = performance.now();
      const failed = this.queue.filter(
        ({ deadline }) => !isDatabaseLocked(error) || deadline <= now,
      );
      this.rejectOldest(failed.length, error);
    }
    this.isScheduled = this.queue.length > 0;
    if (this.isScheduled) {
      setTimeout(() => this.attemptCommit(), LOCK_RETRY_MS);
    }
  }

  private commitQueue(lockTimeoutMs: number): void {
    if (this.queue.length === 0) {
      return;
    }
    const resolvers = this.writer.write(() => {
      const append = this.chain.extend();
      return this.queue.map(({ run }) => run(append));
    }, lockTimeoutMs);
    this.queue = [];
    if (this.problem !== undefined) {
      this.setProblem(undefined);
    }
    resolvers.forEach((resolve) => resolve());
  }

  private rejectOldest(count: number, error: unknown): void {
    if (count > 0) {
      const explained = explainDatabaseError(error, this.database.name);
      this.queue.splice(0, count).forEach(({ reject }) => reject(explained));
      this.setProblem(explained.message);
    }
  }

  /** Also empties SQLite's cache, where bad pages would stay after the disk has recovered. */
  private setProblem(problem: string | undefined): void {
    this.problem = problem;
    if (this.database.open) {
      this.database.exec('PRAGMA shrink_memory');
    }
  }
}

const BATCH_DELAY_MS = 10;

/** Writes how calls ended. No call waits for that, so outcomes are committed in delayed batches. */
class CallOutcomeWriter {
  private readonly open = new Set<number>();
  private unwritten: { id: number; end: CallCompletion; time: number }[] = [];
  private batch: Promise<void> | undefined;

  constructor(
    private readonly commit: (write: (append: AppendAuditEntry) => void) => Promise<void>,
  ) {}

  /** Registers a record that was written without an outcome. */
  expect(id: number): void {
    this.open.add(id);
  }

  /** Settles with the batch. An outcome that cannot be written is kept for the next. */
  add(id: number, end: CallCompletion, time: number): Promise<void> {
    if (this.open.delete(id)) {
      this.unwritten.push({ id, end, time });
    }
    return this.nextBatch();
  }

  /** Retries the outcomes that could not be written. Their failure was reported the first time. */
  retry(): void {
    if (this.unwritten.length > 0 && !this.batch) {
      this.nextBatch().catch(() => undefined);
    }
  }

  /** Hands every unwritten outcome to `commit` before it returns. */
  flush(): void {
    this.write().catch(() => undefined);
  }

  private nextBatch(): Promise<void> {
    return (this.batch ??= delay(BATCH_DELAY_MS).then(() => {
      this.batch = undefined;
      return this.write();
    }));
  }

  private async write(): Promise<void> {
    const taken = this.unwritten.splice(0);
    if (taken.length === 0) {
      return;
    }
    try {
      await this.commit((append) =>
        taken.forEach(({ id, end, time }) => append(outcomeToChainEntry(id, end, time))),
      );
    } catch (error) {
      this.unwritten = [...taken, ...this.unwritten];
      throw error;
    }
  }
}
