import { elapsedMs } from '../../../platform/clock.js';
import type { Database } from '../../../platform/database/database.js';
import { DatabaseWriter } from '../../../platform/database/writer.js';
import type { EarlierFlowRead } from '../finding.js';

const KEPT_PER_LABEL = 3;
/** A crash may lose this much of when something was last read. That spares each read a write. */
const SAVE_EVERY_MS = 60_000;
const RETRY_MS = 250;

/**
 * What each agent has read recently, by its name, across servers and connections. A model does not
 * forget when the daemon restarts, so this is stored.
 */
export class FlowTracker {
  private readonly histories = new Map<string, EarlierFlowRead[]>();
  /** The agents whose history differs from the stored one. */
  private readonly unsaved = new Set<string>();
  /** When each read happened, on a clock that cannot be set. */
  private readonly readAt = new WeakMap<EarlierFlowRead, number>();
  private readonly writer: DatabaseWriter;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly database: Database,
    private readonly memoryMs: () => number,
    private readonly now: () => number,
  ) {
    this.writer = new DatabaseWriter(database);
    const rows = database
      .prepare<[], { agent: string; calls: string }>('SELECT agent, calls FROM flow_histories')
      .all();
    for (const { agent, calls } of rows) {
      // Only `save` writes this column.
      this.histories.set(agent, JSON.parse(calls) as EarlierFlowRead[]);
    }
    this.saveWithoutWaiting();
  }

  /** Each agent that has a history, with its calls, oldest first. */
  list(): { agent: string; calls: EarlierFlowRead[] }[] {
    return [...this.histories.keys()]
      .map((agent) => ({ agent, calls: this.recentReads(agent) }))
      .filter(({ calls }) => calls.length > 0);
  }

  note(agent: string, read: Omit<EarlierFlowRead, 'time'>): void {
    const earlier = this.recentReads(agent);
    const alike = earlier.filter(({ label }) => label === read.label);
    const dropped = alike.slice(0, 1 - KEPT_PER_LABEL);
    const latest = { ...read, time: new Date(this.now()).toISOString() };
    this.readAt.set(latest, elapsedMs());
    this.histories.set(agent, [...earlier.filter((call) => !dropped.includes(call)), latest]);
    this.unsaved.add(agent);
    if (alike.length === 0) {
      this.saveWithoutWaiting();
    }
  }

  clear(agent: string): void {
    this.histories.delete(agent);
    this.unsaved.add(agent);
    this.saveWithoutWaiting();
  }

  /** Stores what is unsaved. It waits for a locked database, since no call is left to hold up. */
  close(): void {
    clearTimeout(this.timer);
    this.save('write');
  }

  /** Oldest first. */
  recentReads(agent: string): EarlierFlowRead[] {
    return (this.histories.get(agent) ?? []).filter((read) => this.ageOf(read) < this.memoryMs());
  }

  /** The system's clock is asked once for each read, so setting it forward forgets nothing. */
  private ageOf(read: EarlierFlowRead): number {
    const readAt =
      this.readAt.get(read) ?? elapsedMs() - Math.max(0, this.now() - Date.parse(read.time));
    this.readAt.set(read, readAt);
    return elapsedMs() - readAt;
  }

  private saveWithoutWaiting(): void {
    clearTimeout(this.timer);
    const delayMs = this.save('writeWithoutWaiting') ? SAVE_EVERY_MS : RETRY_MS;
    this.timer = setTimeout(() => this.saveWithoutWaiting(), delayMs).unref();
  }

  /** Also deletes the reads that have expired. Returns whether the database is now up to date. */
  private save(method: 'write' | 'writeWithoutWaiting'): boolean {
    for (const [agent, calls] of this.histories) {
      const recent = this.recentReads(agent);
      if (recent.length < calls.length) {
        this.histories.set(agent, recent);
        this.unsaved.add(agent);
      }
      if (recent.length === 0) {
        this.histories.delete(agent);
      }
    }
    try {
      if (this.unsaved.size > 0) {
        this.writer[method](() => this.unsaved.forEach((agent) => this.store(agent)));
      }
      this.unsaved.clear();
      return true;
    } catch {
      // The histories in memory still decide, and the audit log reports the database's fault.
      return false;
    }
  }

  private store(agent: string): void {
    const calls = this.histories.get(agent);
    if (calls) {
      this.database
        .prepare('INSERT OR REPLACE INTO flow_histories VALUES (?, ?)')
        .run(agent, JSON.stringify(calls));
    } else {
      this.database.prepare('DELETE FROM flow_histories WHERE agent = ?').run(agent);
    }
  }
}
