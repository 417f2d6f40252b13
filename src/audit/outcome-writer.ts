import { setTimeout as delay } from 'node:timers/promises';
import type { AppendAuditEntry } from '../platform/database/audit-chain.js';
import { outcomeToChainEntry } from './entries.js';
import type { CallCompletion } from './record.js';

const BATCH_DELAY_MS = 10;

/** Writes how calls ended. No call waits for that, so outcomes are committed in delayed batches. */
export class CallOutcomeWriter {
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
