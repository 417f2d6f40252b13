import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Filter } from '../../audit/search.js';
import { streamRecords } from '../../audit/stream-records.js';
import { readDirectory } from '../../directory/snapshot.js';
import { loadCandidate } from '../../rehearsal/candidate.js';
import { replayRecord } from '../../rehearsal/replay.js';
import type { Replayed } from '../../rehearsal/replayed.js';
import { withDatabase } from '../../store/database.js';
import type { Context } from '../context.js';
import { addFilterOptions } from '../log-filter.js';
import { printJsonLine, printLine, printNote } from '../output.js';
import { count, verdictInWords } from './words.js';

export function registerReplay(policy: Command, { home }: Context): void {
  const command = policy
    .command('replay')
    .description('run a config over the log, and show the calls that it would decide otherwise')
    .argument('<file>', 'the candidate config, or only the parts of one that would change')
    .option('--managed <file>', "a managed config to use, instead of this machine's")
    .option('--json', 'print one JSON object for each such call');
  addFilterOptions(command).action(
    async (
      file: string,
      { json, managed, ...filter }: Filter & { json?: boolean; managed?: string },
    ) => {
      const config = loadCandidate(file, home.configFile, managed);
      const directory = await readDirectory(config);
      const totals = { same: 0, changed: 0, unknown: 0 };
      if (existsSync(home.databaseFile)) {
        await withDatabase(home.databaseFile, (database) => {
          for (const record of streamRecords(database, filter, Infinity)) {
            const replayed = replayRecord(record, config, directory);
            if (replayed) {
              totals[replayed.status] += 1;
            }
            if (replayed && replayed.status !== 'same') {
              (json ? printJsonLine : printReplayed)(replayed);
            }
          }
        });
      }
      const { same, changed, unknown } = totals;
      const summary = `${count(same + changed + unknown, 'call')} replayed: ${changed === 0 ? 'no change' : `${changed} would change`}`;
      (json ? printNote : printLine)(
        `${summary}${unknown > 0 ? `, ${unknown} cannot be judged` : ''}.`,
      );
    },
  );
}

function printReplayed({
  id,
  time,
  server,
  tool,
  method,
  before,
  after,
  rules,
  note,
}: Replayed): void {
  const now = after === null ? 'cannot be judged' : verdictInWords({ decision: after, rules });
  printLine(
    `#${id} ${time} ${server ?? ''} ${tool ?? method ?? ''}: ${before} -> ${now}${note ? `: ${note}` : ''}`,
  );
}
