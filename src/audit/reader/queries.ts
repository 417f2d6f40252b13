import type { Database } from '../../platform/database/database.js';
import type { AuditRecord } from '../record.js';
import { generateAuditReport, type ReportChunk, type ReportRequest } from '../reports/report.js';
import { searchAuditRecords, type AuditFilter, type AuditPageRequest } from '../search/search.js';
import { chartAuditSearch } from '../search/timeline.js';
import { truncateJsonStrings } from '../truncate.js';

const LISTED_ARGUMENTS = 2000;

/** What a `Reader` can be asked. Each method takes one value and gives one. */
export class AuditQueries {
  private report: Iterator<ReportChunk, undefined> | undefined;

  constructor(private readonly database: Database) {}

  list({ filter, page }: { filter: AuditFilter; page: AuditPageRequest }): AuditRecord[] {
    return searchAuditRecords(this.database, filter, page).map(abridge);
  }

  chart(filter: AuditFilter): ReturnType<typeof chartAuditSearch> {
    return chartAuditSearch(this.database, filter, Date.now());
  }

  /** The first call starts the report. A reader makes only one. */
  nextChunk(order: ReportRequest): ReportChunk | undefined {
    this.report ??= generateAuditReport(this.database, order, Date.now());
    return this.report.next().value;
  }
}

export interface AuditReaderRequest {
  name: keyof AuditQueries;
  input: unknown;
}

export type AuditReaderReply = { output: unknown } | { error: string };

function abridge(record: AuditRecord): AuditRecord {
  if (record.arguments === null || record.arguments.length <= LISTED_ARGUMENTS) {
    return record;
  }
  const cut = [...new Set([...record.cut, 'arguments'])];
  return { ...record, cut, arguments: truncateJsonStrings(record.arguments, LISTED_ARGUMENTS) };
}
