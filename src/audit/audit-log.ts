import {
  AuditChain,
  type AppendAuditEntry,
  type AuditEntry,
} from '../platform/database/audit-chain.js';
import type { Database } from '../platform/database/database.js';
import { explainDatabaseError } from '../platform/database/errors.js';
import { DatabaseWriter } from '../platform/database/writer.js';
import { AuditBacklog } from './backlog.js';
import { AuditCommitQueue } from './commit-queue.js';
import { moveAuditCursor, readAuditCursor } from './cursors.js';
import { toRecordEntry } from './entries.js';
import { CallOutcomeWriter } from './outcome-writer.js';
import { JOIN_OUTCOME_SQL } from './record-rows.js';
import type { CallCompletion, NewAuditRecord } from './record.js';
import { SearchIndexer } from './search/indexer.js';

export type { NewAuditRecord, CallOutcome } from './record.js';

/** The daemon's writing end of the audit log. */
export class AuditLog {
  private readonly database: Database;
  private readonly now: () => number;
  private readonly chain: AuditChain;
  private readonly queue: AuditCommitQueue;
  private readonly indexer: SearchIndexer;
  private readonly outcomes: CallOutcomeWriter;
  private readonly backlog: AuditBacklog;
  private closed = false;

  constructor(database: Database, options: { now?: () => number } = {}) {
    this.database = database;
    this.now = options.now ?? Date.now;
    this.chain = new AuditChain(database);
    this.queue = new AuditCommitQueue(database);
    this.indexer = new SearchIndexer(database);
    this.outcomes = new CallOutcomeWriter((write) => this.commit(write));
    this.backlog = new AuditBacklog(
      `${database.name}-backlog`,
      (write) => this.commit(write),
      this.now,
    );
    this.indexer.wake();
  }

  /** Why the last commit failed, if it did. */
  get problem(): string | undefined {
    return this.queue.problem;
  }

  /** Resolves with the record's id once it is committed, or rejects with why it cannot be. */
  append(record: NewAuditRecord): Promise<number> {
    return this.appendEntry(toRecordEntry(record, this.now()));
  }

  /**
   * Records what has happened whether or not it can be recorded now, such as a refusal. If the
   * database cannot be written, the record is added when it can. Never rejects.
   */
  async appendEventually(record: NewAuditRecord): Promise<void> {
    const entry = toRecordEntry(record, this.now());
    await this.appendEntry(entry).catch(() => this.backlog.add(entry));
  }

  /** Adds the outcome to a record. Only the first one counts. */
  finish(id: number, end: CallCompletion): Promise<void> {
    return this.outcomes.add(id, end, this.now());
  }

  /** Ends the calls that an earlier daemon left open. Call it before taking any new ones. */
  markInterrupted(): void {
    try {
      new DatabaseWriter(this.database).write(() => {
        const time = this.now();
        for (const id of this.openCalls()) {
          this.chain.append({ kind: 'outcome', time, record_id: id, outcome: 'interrupted' });
        }
        moveAuditCursor(this.database, 'settled', this.chain.head().id);
      });
    } catch (error) {
      throw explainDatabaseError(error, this.database.name);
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

  private async appendEntry(entry: AuditEntry): Promise<number> {
    this.backlog.retry();
    const id = await this.commit((append) => append(entry));
    if (entry.outcome === undefined) {
      this.outcomes.expect(id);
    }
    this.outcomes.retry();
    return id;
  }

  private commit<Result>(write: (append: AppendAuditEntry) => Result): Promise<Result> {
    if (this.closed) {
      return Promise.reject(new Error('The audit log is closed: the firewall is stopping.'));
    }
    this.indexer.wake();
    return this.queue.commit(write);
  }

  private openCalls(): number[] {
    const select = this.database.prepare<[number], number>(
      `SELECT record.id FROM audit_log AS record ${JOIN_OUTCOME_SQL}
       WHERE record.id > ? AND record.record_id IS NULL
         AND record.outcome IS NULL AND ending.id IS NULL`,
    );
    return select.pluck().all(readAuditCursor(this.database, 'settled'));
  }
}
