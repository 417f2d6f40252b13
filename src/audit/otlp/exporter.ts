import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { OtlpConfig } from '../../config/audit-schema.js';
import type { LiveConfig } from '../../config/live.js';
import { AuditChain, readChainStart } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { describeNetworkError } from '../../platform/network/network.js';
import { truncateWithCount } from '../truncate.js';
import type { OtlpOmittedFields } from './encode-logs.js';
import {
  initialOtlpCursor,
  readOtlpBatch,
  readOtlpCursor,
  saveOtlpCursor,
  type OtlpBatch,
  type OtlpCursor,
} from './export-store.js';
import type { OtlpPostResult, OtlpHttpOptions } from './otlp-http.js';
import type { OtlpExportStatus } from './status.js';

/** A batch is read and encoded while calls wait, so it is kept to a few milliseconds of work. */
const MAX_BATCH_ENTRIES = 200;
const LAST_BATCH_MS = 1500;
const MAX_PAUSE_MS = 5 * 60 * 1000;
const MAX_PROBLEM_LENGTH = 300;
/** Batches grow slowly, so that a collector with a low limit does not reject every other one. */
const GROWTH = 1.25;
const OMISSIONS: readonly OtlpOmittedFields[] = ['nothing', 'arguments', 'content'];

interface Options extends OtlpHttpOptions {
  readonly database: Database;
  readonly maskSecrets: (text: string) => string;
  readonly log: (line: string) => void;
}

type ExportFailure = Exclude<OtlpPostResult, { kind: 'taken' }>;

/** Exports the audit log to the collector of the current config, if it names one. */
export class OtlpExporter {
  private current: OtlpExportLoop | undefined;

  constructor(private readonly options: Options & { readonly config: LiveConfig }) {}

  get status(): OtlpExportStatus | undefined {
    return this.current?.status;
  }

  /** Exports now. After `waitMs` it resolves anyway, and the export goes on in the background. */
  async flush(waitMs: number): Promise<void> {
    if (this.current) {
      await Promise.race([this.current.flush(), delay(waitMs, undefined, { ref: false })]);
    }
  }

  /** Entries that cannot be sent now are sent after the next start. */
  async close(): Promise<void> {
    if (!this.current?.isFailing) {
      await this.flush(LAST_BATCH_MS);
    }
    this.current?.stop();
  }

  /** Starts, stops or redirects the export, as the current config says. */
  follow(): void {
    const { otlp } = this.options.config.current.audit;
    if (!isDeepStrictEqual(otlp, this.current?.otlp)) {
      this.current?.stop();
      this.current = otlp && new OtlpExportLoop(otlp, this.options);
    }
  }
}

/** Exports the log to one collector. Its cursor passes only entries that the collector accepted. */
export class OtlpExportLoop {
  private readonly chain: AuditChain;
  private readonly writer: DatabaseWriter;
  private readonly lifetime = new AbortController();
  private limit = MAX_BATCH_ENTRIES;
  private failures = 0;
  private problem: string | undefined;
  private warning: string | undefined;
  private retryAt: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  private round: Promise<void> | undefined;

  constructor(
    readonly otlp: OtlpConfig,
    private readonly options: Options,
  ) {
    this.chain = new AuditChain(options.database);
    this.writer = new DatabaseWriter(options.database);
    this.schedule(0);
  }

  get isFailing(): boolean {
    return this.problem !== undefined;
  }

  get status(): OtlpExportStatus {
    const cursor = readOtlpCursor(this.options.database, this.otlp);
    const shipped = cursor?.entryId ?? 0;
    const removed = readChainStart(this.options.database).id;
    return {
      origin: new URL(this.otlp.url).origin,
      arguments: this.otlp.arguments,
      shipped,
      waiting: Math.max(0, this.chain.head().id - Math.max(shipped, removed)),
      shippedAt: isoTime(cursor?.shippedAt),
      abridged: cursor?.abridged ?? 0,
      lastAbridgedId: cursor?.lastAbridgedId ?? undefined,
      problem: this.problem,
      retryAt: isoTime(this.retryAt),
    };
  }

  /** Exports the waiting entries now, even during a backoff. Never rejects. */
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
    return (this.round ??= this.exportAll()
      .catch((error: unknown): ExportFailure => ({
        kind: 'failed',
        problem: describeNetworkError(error),
      }))
      .then((failure) => {
        this.round = undefined;
        if (!this.lifetime.signal.aborted) {
          this.schedule(this.pauseAfter(failure));
        }
      }));
  }

  /** Stops at the entry that was last when it began, so that a busy log is still sent in batches. */
  private async exportAll(): Promise<ExportFailure | undefined> {
    const { database } = this.options;
    this.lifetime.signal.throwIfAborted();
    const headId = this.chain.head().id;
    let cursor = readOtlpCursor(database, this.otlp) ?? this.save(initialOtlpCursor(database));
    while (cursor.entryId < headId) {
      const batch = readOtlpBatch(database, cursor.entryId, this.limit);
      const last = batch.rows.at(-1);
      if (!last) {
        return undefined;
      }
      const { result, abridgedFor } = await this.sendBatch(batch, cursor.logId);
      if (result.kind === 'taken') {
        cursor = this.save(advance(cursor, last.id, abridgedFor !== undefined));
        this.noteAccepted(last.id, result.warning, abridgedFor);
      } else if (result.kind === 'rejected' && batch.rows.length > 1) {
        // A reply does not say which entries were rejected. Halving the batch finds them.
        this.halve(batch);
      } else {
        if (result.kind === 'failed' && result.mayBeTooLarge) {
          this.halve(batch);
        }
        return result;
      }
    }
    return undefined;
  }

  private halve({ rows }: OtlpBatch): void {
    this.limit = Math.ceil(rows.length / 2);
  }

  /** A single rejected entry is retried with more omitted, so that it neither blocks nor leaves a gap. */
  private async sendBatch(
    batch: OtlpBatch,
    logId: string,
  ): Promise<{ result: OtlpPostResult; abridgedFor?: string }> {
    const { otlp, options, lifetime } = this;
    // Protobuf is loaded only by a daemon that exports.
    const { encodeOtlpLogs } = await import('./encode-logs.js');
    const { postOtlpLogs } = await import('./otlp-http.js');
    const sendWithout = (omission: OtlpOmittedFields): Promise<OtlpPostResult> => {
      const message = encodeOtlpLogs(batch, omission, otlp, logId);
      return postOtlpLogs(message, otlp, options, lifetime.signal).catch(noReply);
    };
    const usual = otlp.arguments === 'all' ? 'nothing' : 'arguments';
    const first = await sendWithout(usual);
    if (first.kind !== 'rejected' || batch.rows.length > 1) {
      return { result: first };
    }
    for (const omission of OMISSIONS.slice(OMISSIONS.indexOf(usual) + 1)) {
      const result = await sendWithout(omission);
      if (result.kind !== 'rejected') {
        return { result, abridgedFor: first.problem };
      }
    }
    return { result: first };
  }

  /** Throws if the database is locked, since waiting would block calls. The batch is then resent. */
  private save(cursor: OtlpCursor): OtlpCursor {
    this.lifetime.signal.throwIfAborted();
    this.writer.writeWithoutWaiting(() => saveOtlpCursor(this.options.database, this.otlp, cursor));
    return cursor;
  }

  private noteAccepted(id: number, warning: string | undefined, abridgedFor?: string): void {
    const { log } = this.options;
    if (this.problem !== undefined) {
      log('The audit log is being shipped again.');
    }
    if (abridgedFor !== undefined) {
      log(`The collector accepted entry ${id} only in part: ${this.sanitize(abridgedFor)}.`);
    }
    if (warning !== undefined && warning !== this.warning) {
      log(`The collector warns: ${this.sanitize(warning)}.`);
    }
    this.warning = warning;
    this.problem = undefined;
    this.retryAt = undefined;
    this.failures = 0;
    this.limit = Math.min(MAX_BATCH_ENTRIES, Math.ceil(this.limit * GROWTH));
  }

  private pauseAfter(failure: ExportFailure | undefined): number {
    const intervalMs = this.otlp.interval_seconds * 1000;
    if (!failure) {
      return intervalMs;
    }
    const problem = this.sanitize(failure.problem);
    if (this.problem === undefined) {
      this.options.log(
        `The audit log cannot be shipped now, and the firewall will retry: ${problem}.`,
      );
    }
    this.problem = problem;
    this.failures += 1;
    // The jitter keeps a fleet of machines from retrying all at once.
    const backoff = Math.min(intervalMs * 2 ** (this.failures - 1), MAX_PAUSE_MS);
    const asked = failure.kind === 'failed' ? failure.retryAfterMs : undefined;
    const pause = Math.max(asked ?? 0, backoff) * (1 + Math.random() / 4);
    this.retryAt = Date.now() + pause;
    return pause;
  }

  private sanitize(text: string): string {
    const masked = this.options.maskSecrets(text);
    return truncateWithCount(masked.replace(/\s+/g, ' ').replace(/\.$/, ''), MAX_PROBLEM_LENGTH);
  }
}

/** A slow link looks like an outage, and so does a proxy that hangs up on a large request. */
function noReply(error: unknown): ExportFailure {
  return { kind: 'failed', problem: describeNetworkError(error), mayBeTooLarge: true };
}

function advance(cursor: OtlpCursor, entryId: number, isAbridged: boolean): OtlpCursor {
  const moved = { ...cursor, entryId, shippedAt: Date.now() };
  return isAbridged ? { ...moved, abridged: moved.abridged + 1, lastAbridgedId: entryId } : moved;
}

function isoTime(time: number | null | undefined): string | undefined {
  return typeof time === 'number' ? new Date(time).toISOString() : undefined;
}
