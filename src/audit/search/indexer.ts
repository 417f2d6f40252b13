import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { indexNextAuditBatch } from './search-index.js';

/** Calls come in bursts, and the index waits for a pause this long. */
const PAUSE_MS = 100;
/** It waits no longer than this, since a search must scan what is not indexed. */
const MAX_LAG_MS = 1000;

/** Keeps the search index close behind the log, in the gaps between calls. */
export class SearchIndexer {
  private readonly database: Database;
  private readonly writer: DatabaseWriter;
  private timer: NodeJS.Timeout | undefined;
  private behindSince = 0;
  private wokenAt = 0;

  constructor(database: Database) {
    this.database = database;
    this.writer = new DatabaseWriter(database);
  }

  /** Says that there may be new entries. */
  wake(): void {
    this.wokenAt = performance.now();
    if (!this.timer) {
      this.behindSince = this.wokenAt;
      this.timer = this.schedule(PAUSE_MS);
    }
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private schedule(delayMs: number): NodeJS.Timeout {
    return setTimeout(() => this.step(), delayMs).unref();
  }

  private step(): void {
    const now = performance.now();
    if (now - this.wokenAt < PAUSE_MS && now - this.behindSince < MAX_LAG_MS) {
      this.timer = this.schedule(PAUSE_MS);
      return;
    }
    this.timer = undefined;
    try {
      if (this.writer.writeWithoutWaiting(() => indexNextAuditBatch(this.database))) {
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
