import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { auditRecordToJson, type AuditRecord } from '../audit/record.js';
import type { AuditFilter } from '../audit/search/search.js';
import { followAuditRecords, streamAuditRecords } from '../audit/search/stream-records.js';
import { withDatabase } from '../platform/database/database.js';
import { ensureHome, type HomePaths } from '../platform/home/home.js';
import type { CommandContext } from './context.js';
import { addLogFilterOptions, parseLimitOption } from './log-filter.js';
import { printLogHeader, printLogRow } from './log-table.js';
import { printJsonText } from './output.js';

interface Options extends AuditFilter {
  limit: number;
  follow?: boolean;
  json?: boolean;
}

export function register(program: Command, { home }: CommandContext): void {
  const command = program
    .command('log')
    .description('search the audit log, newest first')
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
        printLogHeader();
      }
      printLogRow(record);
    }
    shown += 1;

    // Waits for a slow reader. If the reader has left, this gives way to the handler of that error.
    if (process.stdout.writableNeedDrain || process.stdout.errored) {
      await once(process.stdout, 'drain');
    }
  }
  return shown;
}
