import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { AuditFilter } from '../../audit/search/search.js';
import { streamAuditRecords } from '../../audit/search/stream-records.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import { loadCandidateConfig } from '../../enforcement/policy-testing/candidate.js';
import type { ReplayResult } from '../../enforcement/policy-testing/replay-result.js';
import { replayAuditRecord } from '../../enforcement/policy-testing/replay.js';
import { withDatabase } from '../../platform/database/database.js';
import { countWithNoun } from '../../platform/plural.js';
import type { CommandContext } from '../context.js';
import { addLogFilterOptions } from '../log-filter.js';
import { printJsonLine, printLine, printToStderr } from '../output.js';
import { formatPolicyDecision } from './words.js';

export function registerPolicyReplay(policy: Command, { home }: CommandContext): void {
  const command = policy
    .command('replay')
    .description('run a config over the log, and show the calls that it would decide otherwise')
    .argument('<file>', 'the candidate config, or only the parts of one that would change')
    .option('--managed <file>', "a managed config to use, instead of this machine's")
    .option('--json', 'print one JSON object for each such call');
  addLogFilterOptions(command).action(
    async (
      file: string,
      { json, managed, ...filter }: AuditFilter & { json?: boolean; managed?: string },
    ) => {
      const config = loadCandidateConfig(file, home.configFile, managed);
      const directory = await loadDirectory(config);
      const totals = { same: 0, changed: 0, unknown: 0 };
      if (existsSync(home.databaseFile)) {
        await withDatabase(home.databaseFile, (database) => {
          for (const record of streamAuditRecords(database, filter, Infinity)) {
            const replayed = replayAuditRecord(record, config, directory);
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
      const summary = `${countWithNoun(same + changed + unknown, 'call')} replayed: ${changed === 0 ? 'no change' : `${changed} would change`}`;
      (json ? printToStderr : printLine)(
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
}: ReplayResult): void {
  const now =
    after === null ? 'cannot be judged' : formatPolicyDecision({ decision: after, rules });
  printLine(
    `#${id} ${time} ${server ?? ''} ${tool ?? method ?? ''}: ${before} -> ${now}${note ? `: ${note}` : ''}`,
  );
}
