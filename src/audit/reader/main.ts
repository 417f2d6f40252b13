/** The child process behind an `AuditReader`. It ends when its parent does. */
import { openDatabase, type Database } from '../../platform/database/database.js';
import { explainDatabaseError } from '../../platform/database/errors.js';
import {
  DatabaseFileMonitor,
  DATABASE_FILE_CHECK_MS,
} from '../../platform/database/file-monitor.js';
import type { AuditRecord } from '../record.js';
import {
  generateAuditReport,
  type ReportChunk,
  type AuditReportRequest,
} from '../reports/report.js';
import { searchAuditRecords, type AuditFilter, type AuditPageRequest } from '../search/search.js';
import { chartAuditSearch } from '../search/timeline.js';
import { truncateJsonStrings } from '../truncate.js';

const LISTED_ARGUMENTS = 2000;

/** The queries that an `AuditReader` can run. Each takes one value and returns one. */
export class AuditQueries {
  private report: Iterator<ReportChunk, undefined> | undefined;

  constructor(private readonly database: Database) {}

  list({ filter, page }: { filter: AuditFilter; page: AuditPageRequest }): AuditRecord[] {
    return searchAuditRecords(this.database, filter, page).map(truncateArguments);
  }

  chart(filter: AuditFilter): ReturnType<typeof chartAuditSearch> {
    return chartAuditSearch(this.database, filter, Date.now());
  }

  /** The first call starts the report. A reader makes only one. */
  nextChunk(request: AuditReportRequest): ReportChunk | undefined {
    this.report ??= generateAuditReport(this.database, request, Date.now());
    return this.report.next().value;
  }
}

export interface AuditReaderRequest {
  name: keyof AuditQueries;
  input: unknown;
}

export type AuditReaderReply = { output: unknown } | { error: string };

function truncateArguments(record: AuditRecord): AuditRecord {
  if (record.arguments === null || record.arguments.length <= LISTED_ARGUMENTS) {
    return record;
  }
  const cut = [...new Set([...record.cut, 'arguments'])];
  return { ...record, cut, arguments: truncateJsonStrings(record.arguments, LISTED_ARGUMENTS) };
}

const [file = ''] = process.argv.slice(2);
let queries: AuditQueries | undefined;
/** A report cannot go on with another connection. Its process ends with it. */
let isReporting = false;

/** The daemon can replace a removed WAL only when no other process has the database open. */
function closeWhenWalIsLost(database: Database): Database {
  const monitor = DatabaseFileMonitor.of(database);
  const timer = setInterval(() => {
    if (monitor.hasLostWal && !isReporting) {
      clearInterval(timer);
      queries = undefined;
      database.close();
    }
  }, DATABASE_FILE_CHECK_MS).unref();
  return database;
}

function answer({ name, input }: AuditReaderRequest): AuditReaderReply {
  isReporting ||= name === 'nextChunk';
  try {
    queries ??= new AuditQueries(closeWhenWalIsLost(openDatabase(file)));
    // `AuditReader.query` has matched the input to the name.
    return { output: queries[name](input as never) };
  } catch (error) {
    return { error: explainDatabaseError(error, file).message };
  }
}

process.on('message', (request: AuditReaderRequest) => {
  // The callback takes the error of a parent that left without waiting for its answer.
  process.send?.(answer(request), undefined, {}, () => undefined);
});
