import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { AuditFilter } from '../../audit/search/search.js';
import { streamAuditRecords } from '../../audit/search/stream-records.js';
import { suggestPolicy } from '../../enforcement/policy-testing/suggest.js';
import { withDatabase } from '../../platform/database/database.js';
import type { CommandContext } from '../context.js';
import { addLogFilterOptions } from '../log-filter.js';
import { printLines } from '../output.js';

export function registerPolicySuggest(policy: Command, { home }: CommandContext): void {
  const command = policy
    .command('suggest')
    .description('draft a policy that allows what the log shows, and no more');
  addLogFilterOptions(command).action(async (filter: AuditFilter) => {
    if (!existsSync(home.databaseFile)) {
      throw new Error(
        'The log is empty, so there is nothing to draft from. Let an agent work first.',
      );
    }
    printLines(
      await withDatabase(home.databaseFile, (database) =>
        suggestPolicy(streamAuditRecords(database, filter, Infinity)),
      ),
    );
  });
}
