import type { Command } from 'commander';
import { formatWarning } from '../../config/error.js';
import { readConfigText } from '../../config/load.js';
import { readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { checkRules } from '../../rehearsal/check-rules.js';
import type { Context } from '../context.js';
import { printLine, printNote } from '../output.js';
import { checkSources } from './catalogs.js';
import { count } from './words.js';

export function registerCheck(policy: Command, { home }: Context): void {
  policy
    .command('check')
    .description('check a config, and warn of rules that can never match')
    .argument('[file]', 'the config to check', home.configFile)
    .option('--offline', 'do not ask the servers which tools they have')
    .action(async (file: string, { offline }: { offline?: boolean }) => {
      const { config, warnings, notes } = await checkRules(
        file,
        readConfigText(file).text,
        readManaged(managedPlaces(process.env)),
        checkSources(home, { offline }),
      );
      notes.forEach((note) => printLine(note));
      for (const warning of warnings) {
        printNote(formatWarning(file, warning));
      }
      printLine(
        `${file} is valid: ${count(config.servers.size, 'server')}, ${count(warnings.length, 'warning')}.`,
      );
    });
}
