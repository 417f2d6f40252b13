import { setTimeout as delay } from 'node:timers/promises';
import type { AppendAuditEntry } from '../platform/database/audit-chain.js';
import { toOutcomeEntry } from './entries.js';
import type { CallCompletion } from './record.js';

const BATCH_DELAY_MS = 10;

/** Writes how calls ended. Nothing waits for that, so it is done in batches, apart from the records. */
export class CallOutcomeWriter {
  private readonly open = new Set<number>();
  private unwritten: { id: number; end: CallCompletion; time: number }[] = [];
  private batch: Promise<void> | undefined;

  constructor(
    private readonly commit: (write: (append: AppendAuditEntry) => void) => Promise<void>,
  ) {}

  /** For a record that was written without an outcome. */
  expect(id: number): void {
    this.open.add(id);
  }

  /** Settles with the batch. An outcome that cannot be written is kept for the next. */
  add(id: number, end: CallCompletion, time: number): Promise<void> {
    if (this.open.delete(id)) {
      this.unwritten.push({ id, end, time });
    }
    return this.gather();
  }

  /** Tries again those that could not be written. Their failure was reported the first time. */
  retry(): void {
    if (this.unwritten.length > 0 && !this.batch) {
      this.gather().catch(() => undefined);
    }
  }

  /** Hands all of them to `commit` before it returns. */
  flush(): void {
    this.write().catch(() => undefined);
  }

  private gather(): Promise<void> {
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
        taken.forEach(({ id, end, time }) => append(toOutcomeEntry(id, end, time))),
      );
    } catch (error) {
      this.unwritten = [...taken, ...this.unwritten];
      throw error;
    }
  }
}
