import type { Command } from 'commander';
import { formatConfigWarning } from '../../config/error.js';
import { readConfigText } from '../../config/load.js';
import { loadManagedConfig } from '../../config/managed/load.js';
import { managedFileLocations } from '../../config/managed/locations.js';
import { checkRules } from '../../enforcement/policy-testing/check-rules.js';
import { countWithNoun } from '../../platform/plural.js';
import type { CommandContext } from '../context.js';
import { printLine, printToStderr } from '../output.js';
import { ruleCheckSources } from './catalogs.js';

export function registerPolicyCheck(policy: Command, { home }: CommandContext): void {
  policy
    .command('check')
    .description('check a config, and warn of rules that can never match')
    .argument('[file]', 'the config to check', home.configFile)
    .option('--offline', 'do not ask the servers which tools they have')
    .action(async (file: string, { offline }: { offline?: boolean }) => {
      const { config, warnings, notes } = await checkRules(
        file,
        readConfigText(file).text,
        loadManagedConfig(managedFileLocations(process.env)),
        ruleCheckSources(home, { offline }),
      );
      notes.forEach((note) => printLine(note));
      for (const warning of warnings) {
        printToStderr(formatConfigWarning(file, warning));
      }
      printLine(
        `${file} is valid: ${countWithNoun(config.servers.size, 'server')}, ${countWithNoun(warnings.length, 'warning')}.`,
      );
    });
}
