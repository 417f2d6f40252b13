import type { Command } from 'commander';
import { formatProblem } from '../../config/error.js';
import { loadConfig, parseConfig, type LoadedConfig } from '../../config/load.js';
import type { ServerConfig } from '../../config/schema.js';
import { hasConfig, type Home } from '../../home/home.js';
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
      const loaded = loadConfig(file);
      const { warnings } = offline ? loaded : await checkAgainstServers(home, file, loaded);
      for (const warning of warnings) {
        printNote(formatProblem(file, { ...warning, message: `warning: ${warning.message}` }));
      }
      printLine(
        `${file} is valid: ${count(loaded.config.servers.size, 'server')}, ${count(warnings.length, 'warning')}.`,
      );
    });
}

/** Only servers of the config in force are asked: checking a file must not run what it names. */
async function checkAgainstServers(
  home: Home,
  file: string,
  loaded: LoadedConfig,
): Promise<LoadedConfig> {
  const wanted = [...loaded.config.servers.values()].filter(({ policy }) => namesTools(policy));
  const inForce = serversInForce(home);
  const known = wanted.filter((server) => placeOf(server) === placeOf(inForce.get(server.name)));
  const names = known.map(({ name }) => name);
  const catalogs = names.length > 0 ? await fetchCatalogs(home, names) : new Map<string, never>();
  const silent = wanted.filter(({ name }) => !catalogs.has(name)).map(({ name }) => name);
  if (silent.length > 0) {
    printLine(
      `Tool names were not checked for servers that are not reachable, or not in force: ${silent.join(', ')}.`,
    );
  }
  return parseConfig(file, loaded.text, catalogs);
}

function serversInForce(home: Home): ReadonlyMap<string, ServerConfig> {
  try {
    return hasConfig(home) ? loadConfig(home.configFile).config.servers : new Map();
  } catch {
    return new Map();
  }
}

function placeOf(server: ServerConfig | undefined): string {
  return JSON.stringify(
    server?.kind === 'stdio' ? [server.command, server.args] : (server?.url ?? null),
  );
}
