import { readChainStart } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import type { AuditRecord } from '../record.js';
import { auditIdRangeOfPeriod, type AuditFilter } from '../search/search.js';
import { streamAuditRecords } from '../search/stream-records.js';
import { verifyAuditChainInSteps, type ChainVerification } from '../verify.js';
import { csvReport } from './csv.js';
import type { AuditReportFormat } from './format.js';
import { htmlReport } from './html/page.js';
import { jsonLinesReport } from './jsonl.js';
import { pomeriumReport } from './pomerium.js';

const CHUNK_CHARACTERS = 64 * 1024;
const CHUNK_MS = 100;

export const REPORT_FORMATS = {
  csv: csvReport,
  jsonl: jsonLinesReport,
  html: htmlReport,
  pomerium: pomeriumReport,
} satisfies Record<string, AuditReportFormat>;

export type ReportFormatName = keyof typeof REPORT_FORMATS;

// `Object.keys` forgets which keys they are.
export const REPORT_FORMAT_NAMES = Object.keys(REPORT_FORMATS) as ReportFormatName[];

export interface AuditReportRequest {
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
  { format: name, filter, limit = Infinity }: AuditReportRequest,
  now: number,
): Generator<ReportChunk> {
  const format = REPORT_FORMATS[name];
  let count = 0;
  let recordsDone = 0;
  let chainDone = 0;

  /** Counting the matches first would double the work, so progress is estimated from their ids. */
  function* readRecords(): Generator<AuditRecord> {
    const { firstId } = auditIdRangeOfPeriod(database, filter);
    const lowestId = Math.max(firstId, readChainStart(database).id);
    let highestId: number | undefined;
    for (const record of streamAuditRecords(database, filter, Infinity)) {
      highestId ??= record.id;
      if (format.includes?.(record) ?? true) {
        count += 1;
        const idsDone = (highestId - record.id) / Math.max(highestId - lowestId, 1);
        recordsDone = Math.max(idsDone, count / limit);
        yield record;
      }
      if (count >= limit) {
        break;
      }
    }
    recordsDone = 1;
  }

  function* checkChain(): Generator<'', ChainVerification> {
    const steps = verifyAuditChainInSteps(database);
    let step = steps.next();
    while (!step.done) {
      chainDone = step.value;
      yield '';
      step = steps.next();
    }
    return step.value;
  }

  const { chainShare = 0 } = format;
  let text = '';
  let due = performance.now() + CHUNK_MS;
  for (const piece of format.write({ filter, limit, now, records: readRecords(), checkChain })) {
    text += piece;
    if (text.length >= CHUNK_CHARACTERS || performance.now() >= due) {
      const progress = recordsDone * (1 - chainShare) + chainDone * chainShare;
      yield { text, records: count, progress: Math.min(progress, 0.99) };
      text = '';
      due = performance.now() + CHUNK_MS;
    }
  }
  yield { text, records: count, progress: 1 };
}
