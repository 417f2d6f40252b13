import type { Command } from 'commander';
import { formatWarning } from '../../config/error.js';
import { loadConfig, parseConfig, type LoadedConfig } from '../../config/load.js';
import { managedIdentity, readManaged } from '../../config/managed/managed.js';
import { managedPlaces } from '../../config/managed/places.js';
import { tighten } from '../../config/managed/tighten.js';
import { readDirectory } from '../../directory/snapshot.js';
import { directoryWarnings } from '../../directory/warnings.js';
import type { Home } from '../../home/home.js';
import type { Catalogs } from '../../policy/criteria/criterion.js';
import { namesTools } from '../../policy/lint.js';
import type { Context } from '../context.js';
import { printLine, printNote } from '../output.js';
import { fetchCatalogs } from './catalogs.js';
import { count } from './words.js';

export function registerCheck(policy: Command, { home }: Context): void {
  policy
    .command('check')
    .description('check a config, and warn of rules that can never match')
    .argument('[file]', 'the config to check', home.configFile)
    .option('--offline', 'do not ask the servers which tools they have')
    .action(async (file: string, { offline }: { offline?: boolean }) => {
      const managed = readManaged(managedPlaces(process.env));
      const identity = managedIdentity(managed);
      const loaded = loadConfig(file, { identity });
      const checked = offline
        ? loaded
        : parseConfig(file, loaded.text, { identity, catalogs: await askServers(home, loaded) });
      const directory = await readDirectory(tighten(loaded.config, managed));
      const ofDirectory = directoryWarnings(loaded.rules(), directory);
      const warnings = [...checked.warnings, ...ofDirectory.map((message) => ({ message }))];
      for (const warning of warnings) {
        printNote(formatWarning(file, warning));
      }
      printLine(
        `${file} is valid: ${count(loaded.config.servers.size, 'server')}, ${count(warnings.length, 'warning')}.`,
      );
    });
}

async function askServers(home: Home, loaded: LoadedConfig): Promise<Catalogs> {
  const wanted = [...loaded.config.servers.values()].filter(({ policy }) => namesTools(policy));
  const catalogs = await fetchCatalogs(home, wanted);
  const silent = wanted.filter(({ name }) => !catalogs.has(name)).map(({ name }) => name);
  if (silent.length > 0) {
    printLine(
      `Tool names were not checked for servers that are not reachable, or not in force: ${silent.join(', ')}.`,
    );
  }
  return catalogs;
}
