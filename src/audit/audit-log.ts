import { Chain, type Append, type Entry } from '../store/chain.js';
import type { Database, Statement } from '../store/database.js';
import { explainError } from '../store/errors.js';
import { readStart } from '../store/start.js';
import { Writer } from '../store/writer.js';
import { CommitQueue } from './commit-queue.js';
import { moveCursor, readCursor } from './cursors.js';
import { outcomeEntry, recordEntry } from './entries.js';
import { Indexer } from './indexer.js';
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
  private readonly selectUnended: Statement<[number]>;
  /** Outcomes that could not be written, by record. They are tried again after the next append. */
  private readonly owed = new Map<number, Entry>();
  private closed = false;

  constructor(database: Database, options: { now?: () => number } = {}) {
    this.database = database;
    this.now = options.now ?? Date.now;
    this.chain = new Chain(database);
    this.queue = new CommitQueue(database);
    this.indexer = new Indexer(database);
    this.selectUnended = database.prepare(
      `SELECT 1 FROM audit_log AS record ${JOIN_ENDING}
       WHERE record.id = ? AND record.record_id IS NULL AND ending.id IS NULL`,
    );
    this.indexer.wake();
  }

  /** Why the last commit failed, if it did. */
  get problem(): string | undefined {
    return this.queue.problem;
  }

  /** Resolves with the record's id once it is committed, or rejects with why it cannot be. */
  async append(record: NewRecord): Promise<number> {
    const entry = recordEntry(record, this.now());
    const id = await this.commit((append) => append(entry), true);
    this.retryOwed();
    return id;
  }

  /** Adds the outcome to a record. Only the first one counts. */
  finish(id: number, end: CallEnd): Promise<void> {
    return this.commitOutcome(id, outcomeEntry(id, end, this.now()));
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
    this.retryOwed();
    this.closed = true;
    this.indexer.stop();
    this.queue.flush();
  }

  private commit<Result>(write: (append: Append) => Result, isUrgent: boolean): Promise<Result> {
    if (this.closed) {
      return Promise.reject(new Error('The audit log is closed: the firewall is stopping.'));
    }
    this.indexer.wake();
    return this.queue.commit(write, isUrgent);
  }

  private async commitOutcome(id: number, entry: Entry): Promise<void> {
    try {
      await this.commit((append) => {
        if (this.selectUnended.get(id) !== undefined || this.wasRemovedOpen(id)) {
          append(entry);
        }
      }, false);
    } catch (error) {
      this.owed.set(id, this.owed.get(id) ?? entry);
      throw error;
    }
  }

  /** A collector that has taken the record still waits for its outcome. */
  private wasRemovedOpen(id: number): boolean {
    const ending = this.database.prepare('SELECT 1 FROM audit_log WHERE record_id = ?');
    return id <= readStart(this.database).id && ending.get(id) === undefined;
  }

  private retryOwed(): void {
    if (this.owed.size === 0) {
      return;
    }
    for (const [id, entry] of this.owed) {
      // The first failure was reported, and another puts the outcome back among the owed.
      this.commitOutcome(id, entry).catch(() => undefined);
    }
    this.owed.clear();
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
