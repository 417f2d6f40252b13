import type { OtlpConfig } from '../../config/audit-schema.js';
import { AuditChain } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { readChainStart } from '../../platform/database/start.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { describeNetworkError } from '../../platform/network/network.js';
import { truncateWithCount } from '../truncate.js';
import { MAX_EXPORT_BATCH_ENTRIES, readExportBatch, type ExportBatch } from './batch.js';
import type { ExportOmission } from './encode-logs.js';
import {
  initialExportProgress,
  readExportProgress,
  saveExportProgress,
  type ExportProgressRow,
} from './progress.js';
import type { CollectorServices } from './request.js';
import type { ExportResult } from './response.js';
import type { OtlpExportStatus } from './status.js';

const MAX_PAUSE_MS = 5 * 60 * 1000;
const MAX_PROBLEM_LENGTH = 300;
/** Slow, so that a collector with a low limit is not sent too much every other time. */
const GROWTH = 1.25;
const OMISSIONS: readonly ExportOmission[] = ['nothing', 'arguments', 'content'];

export interface OtlpExporterOptions extends CollectorServices {
  readonly database: Database;
  readonly log: (line: string) => void;
}

type ExportFailure = Exclude<ExportResult, { kind: 'taken' }>;

/** Ships the log to one collector. Its cursor passes only what the collector has taken. */
export class CollectorExport {
  private readonly chain: AuditChain;
  private readonly writer: DatabaseWriter;
  private readonly lifetime = new AbortController();
  private limit = MAX_EXPORT_BATCH_ENTRIES;
  private setbacks = 0;
  private problem: string | undefined;
  private warning: string | undefined;
  private retryAt: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  private round: Promise<void> | undefined;

  constructor(
    readonly otlp: OtlpConfig,
    private readonly services: OtlpExporterOptions,
  ) {
    this.chain = new AuditChain(services.database);
    this.writer = new DatabaseWriter(services.database);
    this.schedule(0);
  }

  get isFailing(): boolean {
    return this.problem !== undefined;
  }

  get status(): OtlpExportStatus {
    const progress = readExportProgress(this.services.database, this.otlp);
    const shipped = progress?.entryId ?? 0;
    const removed = readChainStart(this.services.database).id;
    return {
      origin: new URL(this.otlp.url).origin,
      arguments: this.otlp.arguments,
      shipped,
      waiting: Math.max(0, this.chain.head().id - Math.max(shipped, removed)),
      shippedAt: isoTime(progress?.shippedAt),
      abridged: progress?.abridged ?? 0,
      lastAbridgedId: progress?.lastAbridgedId ?? undefined,
      problem: this.problem,
      retryAt: isoTime(this.retryAt),
    };
  }

  /** Ships what waits now, whatever pause is running. Never rejects. */
  async flush(): Promise<void> {
    // A round that is under way may have begun before the latest entries.
    await this.round;
    await this.run();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.lifetime.abort();
  }

  private schedule(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.run(), delayMs).unref();
  }

  private run(): Promise<void> {
    clearTimeout(this.timer);
    return (this.round ??= this.shipAll()
      .catch((error: unknown): ExportFailure => ({
        kind: 'failed',
        problem: describeNetworkError(error),
      }))
      .then((setback) => {
        this.round = undefined;
        if (!this.lifetime.signal.aborted) {
          this.schedule(this.pauseAfter(setback));
        }
      }));
  }

  /** Stops at the head as it was, so that a busy log still goes in batches. */
  private async shipAll(): Promise<ExportFailure | undefined> {
    const { database } = this.services;
    this.lifetime.signal.throwIfAborted();
    const headId = this.chain.head().id;
    let progress =
      readExportProgress(database, this.otlp) ?? this.save(initialExportProgress(database));
    while (progress.entryId < headId) {
      const batch = readExportBatch(database, progress.entryId, this.limit);
      const last = batch.rows.at(-1);
      if (!last) {
        return undefined;
      }
      const { receipt, abridgedFor } = await this.offer(batch, progress.logId);
      if (receipt.kind === 'taken') {
        progress = this.save(advance(progress, last.id, abridgedFor !== undefined));
        this.noteTaken(last.id, receipt.warning, abridgedFor);
      } else if (receipt.kind === 'rejected' && batch.rows.length > 1) {
        // No reply says which entries it means. Halving finds them.
        this.halve(batch);
      } else {
        if (receipt.kind === 'failed' && receipt.mayBeTooLarge) {
          this.halve(batch);
        }
        return receipt;
      }
    }
    return undefined;
  }

  private halve({ rows }: ExportBatch): void {
    this.limit = Math.ceil(rows.length / 2);
  }

  /** One entry that the collector will not have must not hold back the rest, nor leave a gap. */
  private async offer(
    batch: ExportBatch,
    logId: string,
  ): Promise<{ receipt: ExportResult; abridgedFor?: string }> {
    const { sendOtlpLogs } = await import('./request.js');
    const sendWithout = (omission: ExportOmission): Promise<ExportResult> =>
      sendOtlpLogs(
        { batch, omission, logId },
        this.otlp,
        this.services,
        this.lifetime.signal,
      ).catch(unanswered);
    const usual = this.otlp.arguments === 'all' ? 'nothing' : 'arguments';
    const first = await sendWithout(usual);
    if (first.kind !== 'rejected' || batch.rows.length > 1) {
      return { receipt: first };
    }
    for (const omission of OMISSIONS.slice(OMISSIONS.indexOf(usual) + 1)) {
      const receipt = await sendWithout(omission);
      if (receipt.kind !== 'rejected') {
        return { receipt, abridgedFor: first.problem };
      }
    }
    return { receipt: first };
  }

  /** It does not wait for a lock, as calls would wait with it. The batch is then sent again. */
  private save(progress: ExportProgressRow): ExportProgressRow {
    this.lifetime.signal.throwIfAborted();
    this.writer.writeWithoutWaiting(() =>
      saveExportProgress(this.services.database, this.otlp, progress),
    );
    return progress;
  }

  private noteTaken(id: number, warning: string | undefined, abridgedFor?: string): void {
    const { log } = this.services;
    if (this.problem !== undefined) {
      log('The audit log is being shipped again.');
    }
    if (abridgedFor !== undefined) {
      log(`The collector took entry ${id} only in part: ${this.describe(abridgedFor)}.`);
    }
    if (warning !== undefined && warning !== this.warning) {
      log(`The collector warns: ${this.describe(warning)}.`);
    }
    this.warning = warning;
    this.problem = undefined;
    this.retryAt = undefined;
    this.setbacks = 0;
    this.limit = Math.min(MAX_EXPORT_BATCH_ENTRIES, Math.ceil(this.limit * GROWTH));
  }

  private pauseAfter(setback: ExportFailure | undefined): number {
    const intervalMs = this.otlp.interval_seconds * 1000;
    if (!setback) {
      return intervalMs;
    }
    const problem = this.describe(setback.problem);
    if (this.problem === undefined) {
      this.services.log(`The audit log waits to be shipped: ${problem}.`);
    }
    this.problem = problem;
    this.setbacks += 1;
    // At random, so that a fleet does not come back all at once.
    const backoff = Math.min(intervalMs * 2 ** (this.setbacks - 1), MAX_PAUSE_MS);
    const asked = setback.kind === 'failed' ? setback.retryAfterMs : undefined;
    const pause = Math.max(asked ?? 0, backoff) * (1 + Math.random() / 4);
    this.retryAt = Date.now() + pause;
    return pause;
  }

  private describe(words: string): string {
    const masked = this.services.vault.redactor.mask(words);
    return truncateWithCount(masked.replace(/\s+/g, ' ').replace(/\.$/, ''), MAX_PROBLEM_LENGTH);
  }
}

/** A slow link looks like an outage, and so does a proxy that hangs up on a large request. */
function unanswered(error: unknown): ExportFailure {
  return { kind: 'failed', problem: describeNetworkError(error), mayBeTooLarge: true };
}

function advance(
  progress: ExportProgressRow,
  entryId: number,
  isAbridged: boolean,
): ExportProgressRow {
  const moved = { ...progress, entryId, shippedAt: Date.now() };
  return isAbridged ? { ...moved, abridged: moved.abridged + 1, lastAbridgedId: entryId } : moved;
}

function isoTime(time: number | null | undefined): string | undefined {
  return typeof time === 'number' ? new Date(time).toISOString() : undefined;
}
