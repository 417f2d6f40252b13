import { Chain, type Append, type Entry } from '../store/chain.js';
import type { Database } from '../store/database.js';
import { explainError } from '../store/errors.js';
import { Writer } from '../store/writer.js';
import { Backlog } from './backlog.js';
import { CommitQueue } from './commit-queue.js';
import { moveCursor, readCursor } from './cursors.js';
import { recordEntry } from './entries.js';
import { Indexer } from './indexer.js';
import { Outcomes } from './outcomes.js';
import { JOIN_ENDING } from './read-records.js';
import type { CallEnd, NewRecord } from './record.js';

export type { NewRecord, Outcome } from './record.js';

/** The daemon's writing end of the audit log. */
export class AuditLog {
  private readonly database: Database;
  private readonly now: () => number;
  private readonly chain: Chain;
  private readonly queue: CommitQueue;
  private readonly indexer: Indexer;
  private readonly outcomes: Outcomes;
  private readonly backlog: Backlog;
  private closed = false;

  constructor(database: Database, options: { now?: () => number } = {}) {
    this.database = database;
    this.now = options.now ?? Date.now;
    this.chain = new Chain(database);
    this.queue = new CommitQueue(database);
    this.indexer = new Indexer(database);
    this.outcomes = new Outcomes((write) => this.commit(write));
    this.backlog = new Backlog(`${database.name}-backlog`, (write) => this.commit(write), this.now);
    this.indexer.wake();
  }

  /** Why the last commit failed, if it did. */
  get problem(): string | undefined {
    return this.queue.problem;
  }

  /** Resolves with the record's id once it is committed, or rejects with why it cannot be. */
  append(record: NewRecord): Promise<number> {
    return this.appendEntry(recordEntry(record, this.now()));
  }

  /**
   * Records what has happened whether or not it can be recorded now, such as a refusal. If the
   * database cannot be written, the record is added when it can. Never rejects.
   */
  async appendEventually(record: NewRecord): Promise<void> {
    const entry = recordEntry(record, this.now());
    await this.appendEntry(entry).catch(() => this.backlog.add(entry));
  }

  /** Adds the outcome to a record. Only the first one counts. */
  finish(id: number, end: CallEnd): Promise<void> {
    return this.outcomes.add(id, end, this.now());
  }

  /** Ends the calls that an earlier daemon left open. Call it before taking any new ones. */
  markInterrupted(): void {
    try {
      new Writer(this.database).write(() => {
        const time = this.now();
        for (const id of this.openCalls()) {
          this.chain.append({ kind: 'outcome', time, record_id: id, outcome: 'interrupted' });
        }
        moveCursor(this.database, 'settled', this.chain.head().id);
      });
    } catch (error) {
      throw explainError(error, this.database.name);
    }
  }

  /** Commits what is queued. The database stays open: it belongs to the caller. */
  close(): void {
    this.backlog.retry();
    this.outcomes.flush();
    this.closed = true;
    this.indexer.stop();
    this.queue.flush();
  }

  private async appendEntry(entry: Entry): Promise<number> {
    this.backlog.retry();
    const id = await this.commit((append) => append(entry));
    if (entry.outcome === undefined) {
      this.outcomes.expect(id);
    }
    this.outcomes.retry();
    return id;
  }

  private commit<Result>(write: (append: Append) => Result): Promise<Result> {
    if (this.closed) {
      return Promise.reject(new Error('The audit log is closed: the firewall is stopping.'));
    }
    this.indexer.wake();
    return this.queue.commit(write);
  }

  private openCalls(): number[] {
    const select = this.database.prepare<[number], number>(
      `SELECT record.id FROM audit_log AS record ${JOIN_ENDING}
       WHERE record.id > ? AND record.record_id IS NULL
         AND record.outcome IS NULL AND ending.id IS NULL`,
    );
    return select.pluck().all(readCursor(this.database, 'settled'));
  }
}
