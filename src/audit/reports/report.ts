import { readChainStart } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import type { AuditRecord } from '../record.js';
import { idRangeOfPeriod, type AuditFilter } from '../search/search.js';
import { streamAuditRecords } from '../search/stream-records.js';
import { verifyAuditChainInSteps, type ChainVerification } from '../verify.js';
import type { ReportFormat, ReportSource } from './format.js';
import { REPORT_FORMATS, type ReportFormatName } from './formats.js';

const CHUNK_CHARACTERS = 64 * 1024;
const CHUNK_MS = 100;

export interface ReportRequest {
  format: ReportFormatName;
  filter: AuditFilter;
  limit?: number;
}

export interface ReportChunk {
  /** May be empty. */
  text: string;
  /** How many have been read so far. */
  records: number;
  /** From 0 to 1. Only the last chunk has 1. */
  progress: number;
}

/** A report in chunks. Nothing is read before it is asked for, so a slow reader costs no memory. */
export function* generateAuditReport(
  database: Database,
  order: ReportRequest,
  now: number,
): Generator<ReportChunk> {
  const format = REPORT_FORMATS[order.format];
  const reading = new ProgressTrackingSource(
    database,
    format,
    order.filter,
    order.limit ?? Infinity,
    now,
  );

  let text = '';
  let due = performance.now() + CHUNK_MS;
  for (const piece of format.write(reading)) {
    text += piece;
    if (text.length >= CHUNK_CHARACTERS || performance.now() >= due) {
      yield { text, records: reading.count, progress: Math.min(reading.progress, 0.99) };
      text = '';
      due = performance.now() + CHUNK_MS;
    }
  }
  yield { text, records: reading.count, progress: 1 };
}

/** Feeds a format, and keeps track of how far it has come. */
class ProgressTrackingSource implements ReportSource {
  readonly records = this.read();
  count = 0;
  private recordsDone = 0;
  private chainDone = 0;

  constructor(
    private readonly database: Database,
    private readonly format: ReportFormat,
    readonly filter: AuditFilter,
    readonly limit: number,
    readonly now: number,
  ) {}

  get progress(): number {
    const { chainShare = 0 } = this.format;
    return this.recordsDone * (1 - chainShare) + this.chainDone * chainShare;
  }

  *checkChain(): Generator<'', ChainVerification> {
    const walk = verifyAuditChainInSteps(this.database);
    let step = walk.next();
    while (!step.done) {
      this.chainDone = step.value;
      yield '';
      step = walk.next();
    }
    return step.value;
  }

  /** Counting the matches first would double the work, so progress goes by their ids. */
  private *read(): Generator<AuditRecord> {
    const { firstId } = idRangeOfPeriod(this.database, this.filter);
    const lowestId = Math.max(firstId, readChainStart(this.database).id);
    let highestId: number | undefined;
    for (const record of streamAuditRecords(this.database, this.filter, Infinity)) {
      highestId ??= record.id;
      if (this.format.includes?.(record) ?? true) {
        this.count += 1;
        const idsDone = (highestId - record.id) / Math.max(highestId - lowestId, 1);
        this.recordsDone = Math.max(idsDone, this.count / this.limit);
        yield record;
      }
      if (this.count >= this.limit) {
        break;
      }
    }
    this.recordsDone = 1;
  }
}
