import type { Database } from '../../store/database.js';
import type { AuditRecord } from '../record.js';
import { writeReport, type Chunk, type Order } from '../reports/report.js';
import { searchRecords, type Filter, type Page } from '../search.js';
import { shortenJson } from '../shorten.js';
import { chartSearch } from '../timeline.js';

const LISTED_ARGUMENTS = 2000;

/** What a `Reader` can be asked. Each method takes one value and gives one. */
export class Queries {
  private report: Iterator<Chunk, undefined> | undefined;

  constructor(private readonly database: Database) {}

  list({ filter, page }: { filter: Filter; page: Page }): AuditRecord[] {
    return searchRecords(this.database, filter, page).map(abridge);
  }

  chart(filter: Filter): ReturnType<typeof chartSearch> {
    return chartSearch(this.database, filter, Date.now());
  }

  /** The first call starts the report. A reader makes only one. */
  nextChunk(order: Order): Chunk | undefined {
    this.report ??= writeReport(this.database, order, Date.now());
    return this.report.next().value;
  }
}

export interface Question {
  name: keyof Queries;
  input: unknown;
}

export type Reply = { output: unknown } | { error: string };

function abridge(record: AuditRecord): AuditRecord {
  if (record.arguments === null || record.arguments.length <= LISTED_ARGUMENTS) {
    return record;
  }
  const cut = [...new Set([...record.cut, 'arguments'])];
  return { ...record, cut, arguments: shortenJson(record.arguments, LISTED_ARGUMENTS) };
}
