import type { Database } from '../store/database.js';
import { Writer } from '../store/writer.js';
import { indexBatch } from './search-index.js';

/** Long enough for a batch to gather, and short enough to leave searches little to scan. */
const DELAY_MS = 250;

/** Keeps the search index close behind the log, in the gaps between calls. */
export class Indexer {
  private readonly database: Database;
  private readonly writer: Writer;
  private timer: NodeJS.Timeout | undefined;

  constructor(database: Database) {
    this.database = database;
    this.writer = new Writer(database);
  }

  /** Says that there may be new entries. */
  wake(): void {
    this.timer ??= this.schedule(DELAY_MS);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private schedule(delayMs: number): NodeJS.Timeout {
    return setTimeout(() => this.step(), delayMs).unref();
  }

  private step(): void {
    this.timer = undefined;
    try {
      if (this.writer.writeWithoutWaiting(() => indexBatch(this.database))) {
        this.timer = this.schedule(0);
      }
    } catch {
      // Searches scan what is not indexed, and appends report what ails the database.
      if (this.database.open) {
        this.wake();
      }
    }
  }
}
