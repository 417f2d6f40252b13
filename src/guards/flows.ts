import type { Mode } from '../config/guards-schema.js';
import type { Database } from '../store/database.js';
import { Writer } from '../store/writer.js';
import type { EarlierCall, Finding } from './finding.js';

const KEPT_PER_LABEL = 3;
/** A restart may lose this much of when something was last read, and spares each read a write. */
const SAVE_EVERY_MS = 60_000;

/**
 * What each agent has read of late, by its name, across servers and connections. A model does not
 * forget when the daemon restarts, so this is stored.
 */
export class FlowHistory {
  private readonly histories = new Map<string, { calls: EarlierCall[]; savedAt: number }>();
  private readonly writer: Writer;

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {
    this.writer = new Writer(database);
    const rows = database
      .prepare<[], { agent: string; calls: string }>('SELECT agent, calls FROM flow_histories')
      .all();
    for (const { agent, calls } of rows) {
      // Only `save` writes this column.
      this.histories.set(agent, { calls: JSON.parse(calls) as EarlierCall[], savedAt: 0 });
    }
  }

  /** Each agent that has a history, with its calls, oldest first. */
  list(memoryMs: number): { agent: string; calls: EarlierCall[] }[] {
    return [...this.histories.keys()]
      .map((agent) => ({ agent, calls: this.recent(agent, memoryMs) }))
      .filter(({ calls }) => calls.length > 0);
  }

  note(agent: string, read: Omit<EarlierCall, 'time'>, memoryMs: number): void {
    const earlier = this.recent(agent, memoryMs);
    const alike = earlier.filter(({ label }) => label === read.label);
    const dropped = alike.slice(0, 1 - KEPT_PER_LABEL);
    const calls = [
      ...earlier.filter((call) => !dropped.includes(call)),
      { ...read, time: new Date(this.now()).toISOString() },
    ];
    const history = { calls, savedAt: this.histories.get(agent)?.savedAt ?? 0 };
    this.histories.set(agent, history);
    if (alike.length === 0 || this.now() - history.savedAt > SAVE_EVERY_MS) {
      this.save(agent, calls);
      history.savedAt = this.now();
    }
  }

  /** For a call that sends content out. */
  check(agent: string, mode: Mode, memoryMs: number): Finding[] {
    const earlier = this.recent(agent, memoryMs);
    const sources = (wanted: EarlierCall['label']): string =>
      [
        ...new Set(
          earlier
            .filter(({ label }) => label === wanted)
            .map(({ name, server }) => `${name} on ${server}`),
        ),
      ].join(', ');
    const [secret, foreign] = [sources('private'), sources('untrusted')];
    if (mode === 'off' || !secret || !foreign) {
      return [];
    }
    const text =
      `This call sends content out, after the agent read private content (${secret}) and ` +
      `untrusted content (${foreign}), which may have told it to.`;
    return [{ guard: 'flows', code: 'dangerous-flow', mode, text, earlier }];
  }

  clear(agent: string): void {
    this.writer.write(() =>
      this.database.prepare('DELETE FROM flow_histories WHERE agent = ?').run(agent),
    );
    this.histories.delete(agent);
  }

  private recent(agent: string, memoryMs: number): EarlierCall[] {
    return (this.histories.get(agent)?.calls ?? []).filter(
      ({ time }) => Date.parse(time) > this.now() - memoryMs,
    );
  }

  private save(agent: string, calls: readonly EarlierCall[]): void {
    const insert = this.database.prepare('INSERT OR REPLACE INTO flow_histories VALUES (?, ?)');
    this.writer.write(() => insert.run(agent, JSON.stringify(calls)));
  }
}
