import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { Filter } from '../../audit/search.js';
import { streamRecords } from '../../audit/stream-records.js';
import { suggestPolicy } from '../../rehearsal/suggest.js';
import { withDatabase } from '../../store/database.js';
import type { Context } from '../context.js';
import { addFilterOptions } from '../log-filter.js';
import { printLines } from '../output.js';

export function registerSuggest(policy: Command, { home }: Context): void {
  const command = policy
    .command('suggest')
    .description('draft a policy that allows what the log shows, and no more');
  addFilterOptions(command).action(async (filter: Filter) => {
    if (!existsSync(home.databaseFile)) {
      throw new Error(
        'The log is empty, so there is nothing to draft from. Let an agent work first.',
      );
    }
    printLines(
      await withDatabase(home.databaseFile, (database) =>
        suggestPolicy(streamRecords(database, filter, Infinity)),
      ),
    );
  });
}
