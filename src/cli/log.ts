import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { auditRecordToJson, type AuditRecord } from '../audit/record.js';
import type { AuditFilter } from '../audit/search/search.js';
import { followAuditRecords, streamAuditRecords } from '../audit/search/stream-records.js';
import { withDatabase } from '../platform/database/database.js';
import { ensureHome, type HomePaths } from '../platform/home/home.js';
import { addLogFilterOptions, parseLimitOption } from './options.js';
import { printJsonText, printRow, truncateCell } from './output.js';
import { formatLocalTime } from './time.js';

/** The widths are fixed, because rows are printed as they are found. */
const COLUMNS = { TIME: 19, AGENT: 14, SERVER: 12, ACTION: 20, DECISION: 8, OUTCOME: 15, ABOUT: 0 };
const WIDTHS = Object.values(COLUMNS);

interface Options extends AuditFilter {
  limit: number;
  follow?: boolean;
  json?: boolean;
}

export function registerCommand(program: Command, home: HomePaths): void {
  const command = program
    .command('log')
    .argument('[text...]', 'words that must all occur; put -- before one that starts with -');
  addLogFilterOptions(command)
    .option('--limit <count>', 'show at most this many records', parseLimitOption, 100)
    .option('--follow', 'show the latest records, oldest first, and then each new one')
    .option('--json', 'print one JSON object per record, with every field in full')
    .action((words: string[], options: Options) => showLog(home, words.join(' '), options));
}

async function showLog(home: HomePaths, text: string, options: Options): Promise<void> {
  const { limit, follow = false, json = false, ...fields } = options;
  const filter = { ...fields, text };
  if (follow) {
    ensureHome(home);
  }

  let shown = 0;
  if (follow || existsSync(home.databaseFile)) {
    const read = follow ? followAuditRecords : streamAuditRecords;
    shown = await withDatabase(home.databaseFile, (database) =>
      printRecords(read(database, filter, limit), json),
    );
  }

  if (!json && shown === 0) {
    process.stderr.write('No records found.\n');
  } else if (!json && shown === limit && process.stdout.isTTY) {
    process.stderr.write(`These are the newest ${limit}. Raise --limit to look further back.\n`);
  }
}

async function printRecords(
  records: Iterable<AuditRecord> | AsyncIterable<AuditRecord>,
  json: boolean,
): Promise<number> {
  let shown = 0;
  for await (const record of records) {
    if (json) {
      printJsonText(auditRecordToJson(record));
    } else {
      if (shown === 0) {
        printRow(Object.keys(COLUMNS), WIDTHS);
      }
      printLogRow(record);
    }
    shown += 1;

    // Waits for a slow reader. If the reader has closed the pipe, the EPIPE handler exits.
    if (process.stdout.writableNeedDrain || process.stdout.errored) {
      await once(process.stdout, 'drain');
    }
  }
  return shown;
}

function printLogRow(record: AuditRecord): void {
  const claimed = record.agent !== null && record.agentVerified === false;
  const duration = record.durationMs === null ? '' : ` ${formatDuration(record.durationMs)}`;
  printRow(
    [
      formatLocalTime(Date.parse(record.time)),
      truncateCell(record.agent ?? '-', 40) + (claimed ? '?' : ''),
      truncateCell(record.server ?? '-', 40),
      truncateCell(record.tool ?? record.method ?? record.kind, 64),
      record.decision,
      record.outcome + duration,
      describeDetails(record),
    ],
    WIDTHS,
  );
}

function describeDetails({
  rules,
  profiles,
  arguments: argumentsJson,
  detail,
}: AuditRecord): string {
  const parts = [
    rules.length > 0 ? `[${rules.join(', ')}]` : '',
    truncateCell(argumentsJson ?? '', 120),
    truncateCell(detail ?? '', 240),
    ...(argumentsJson === null ? profiles.map(({ url, source }) => `${url} (${source})`) : []),
  ];
  return parts.filter((part) => part !== '').join(' ');
}

function formatDuration(milliseconds: number): string {
  return milliseconds < 1000
    ? `${Math.ceil(milliseconds)}ms`
    : `${(milliseconds / 1000).toFixed(1)}s`;
}
