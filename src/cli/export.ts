import { randomBytes } from 'node:crypto';
import { createWriteStream, existsSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { lowerProcessPriority } from '../audit/reader/reader.js';
import {
  generateAuditReport,
  REPORT_FORMAT_NAMES,
  type ReportChunk,
  type ReportFormatName,
} from '../audit/reports/report.js';
import type { AuditFilter } from '../audit/search/search.js';
import { withDatabase } from '../platform/database/database.js';
import { messageOf } from '../platform/errors.js';
import type { HomePaths } from '../platform/home/home.js';
import { setupJournalPath } from '../setup/journal.js';
import { addLogFilterOptions, parseLimitOption } from './options.js';
import { printToStderr } from './output.js';

const PROGRESS_AFTER_MS = 1000;
const PROGRESS_EVERY_MS = 200;
const CLEAR_LINE = '\r\x1b[K';
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

interface Options extends AuditFilter {
  format: ReportFormatName;
  output?: string;
  limit?: number;
}

export function registerCommand(program: Command, home: HomePaths): void {
  const format = new Option('--format <format>', 'the format of the report').choices(
    REPORT_FORMAT_NAMES,
  );
  const command = program
    .command('export')
    .argument('[text...]', 'words that must all occur; put -- before one that starts with -')
    .addOption(format.makeOptionMandatory())
    .option('--output <file>', 'write to this file instead of stdout');
  addLogFilterOptions(command)
    .option(
      '--limit <count>',
      'export at most this many records, the newest ones',
      parseLimitOption,
    )
    .action((words: string[], options: Options) => exportLog(home, words.join(' '), options));
}

async function exportLog(home: HomePaths, text: string, options: Options): Promise<void> {
  const { format, output, limit, ...fields } = options;
  // With a mistyped home, an empty report would look like proof that nothing happened.
  if (!existsSync(home.databaseFile)) {
    throw new Error(
      `There is no audit log at ${home.databaseFile}. Start the firewall, or check MCP_FIREWALL_HOME.`,
    );
  }

  lowerProcessPriority();
  await withDatabase(home.databaseFile, async (database) => {
    const chunks = generateAuditReport(
      database,
      { format, filter: { ...fields, text }, limit },
      Date.now(),
    );
    if (output === undefined) {
      await pipeline(textOf(chunks, !process.stdout.isTTY), process.stdout, { end: false });
    } else {
      await save(textOf(chunks, true), output, home);
    }
  });
}

async function* textOf(
  chunks: Iterable<ReportChunk>,
  mayShowProgress: boolean,
): AsyncGenerator<string> {
  let due = mayShowProgress && process.stderr.isTTY ? Date.now() + PROGRESS_AFTER_MS : Infinity;
  let isShown = false;
  let count = 0;
  try {
    for (const { text, records, progress } of chunks) {
      count = records;
      yield text;
      if (Date.now() >= due) {
        const percent = Math.floor(progress * 100);
        process.stderr.write(`${CLEAR_LINE}Exporting: ${percent}%, ${records} records`);
        due = Date.now() + PROGRESS_EVERY_MS;
        isShown = true;
      }
      // Lets signal handlers run, which they can only do between turns of the event loop.
      await nextTurn();
    }
  } finally {
    if (isShown) {
      process.stderr.write(CLEAR_LINE);
    }
  }
  if (count === 0) {
    printToStderr('No records found.');
  }
}

async function save(text: AsyncIterable<string>, output: string, home: HomePaths): Promise<void> {
  try {
    const existing = statSync(output, { throwIfNoEntry: false });
    // A device or a pipe is written to, not replaced.
    if (existing && !existing.isFile()) {
      await pipeline(text, createWriteStream(output));
      return;
    }
    const file = existing ? realpathSync(output) : resolve(output);
    if (isOwnFile(file, home)) {
      throw new Error('the firewall needs that file. Choose another.');
    }
    await replace(file, text);
  } catch (error) {
    throw new Error(`The report was not written to ${output}: ${messageOf(error)}`, {
      cause: error,
    });
  }
}

function isOwnFile(file: string, home: HomePaths): boolean {
  const needed = [
    ...['', '-wal', '-shm'].map((suffix) => home.databaseFile + suffix),
    home.configFile,
    home.addressFile,
    home.lockFile,
    home.keychainFile,
    setupJournalPath(home),
  ];
  return needed.some((own) => existsSync(own) && realpathSync(own) === file);
}

/** The file appears whole or not at all, and only its user can read it. */
async function replace(file: string, text: AsyncIterable<string>): Promise<void> {
  const draft = resolve(dirname(file), `.mcp-firewall-${randomBytes(6).toString('hex')}.partial`);
  const abandon = (signal: NodeJS.Signals): void => {
    rmSync(draft, { force: true });
    process.kill(process.pid, signal);
  };
  SIGNALS.forEach((signal) => process.once(signal, abandon));
  try {
    await pipeline(text, createWriteStream(draft, { flags: 'wx', mode: 0o600, flush: true }));
    renameSync(draft, file);
  } finally {
    SIGNALS.forEach((signal) => process.off(signal, abandon));
    rmSync(draft, { force: true });
  }
}
