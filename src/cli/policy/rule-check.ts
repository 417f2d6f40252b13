import { existsSync } from 'node:fs';
import { loadConfig, readConfigText } from '../../config/load.js';
import { loadManagedConfig, managedFileLocations } from '../../config/managed/load.js';
import type { ServerConfig } from '../../config/schema.js';
import type { ListedTool } from '../../control/api.js';
import { ControlClient } from '../../control/client.js';
import { readPinnedTools } from '../../control/known-tools.js';
import { loadDirectory } from '../../enforcement/directory/snapshot.js';
import {
  findRuleWarnings,
  isServerInForce,
  type KnownServerTools,
  type RuleCheckSources,
} from '../../enforcement/policy-testing/check-rules.js';
import { withDatabase } from '../../platform/database/database.js';
import { hasConfig, type HomePaths } from '../../platform/home/home.js';
import { waitAtMost } from '../../proxy/rpc.js';
import { stopDaemon } from '../daemon/lifecycle.js';
import { startDaemon } from '../daemon/start.js';

const LIST_TIMEOUT_MS = 10_000;

/** Loads a config file under this machine's managed config, and warns of rules that cannot match. */
export function checkConfigFile(
  home: HomePaths,
  file: string,
  options: { offline?: boolean },
): ReturnType<typeof findRuleWarnings> {
  const managed = loadManagedConfig(managedFileLocations(process.env));
  return findRuleWarnings(
    file,
    readConfigText(file).text,
    managed,
    ruleCheckSources(home, options),
  );
}

/** Where a command finds the tools and the directory that rules are checked against. */
export function ruleCheckSources(
  home: HomePaths,
  { offline }: { offline?: boolean },
): RuleCheckSources {
  return {
    readDirectory: loadDirectory,
    listTools: offline ? undefined : (wanted) => listTools(home, wanted),
  };
}

/** For a server that does not answer, this falls back on its pinned tools. */
async function listTools(
  home: HomePaths,
  wanted: readonly ServerConfig[],
): Promise<Map<string, KnownServerTools>> {
  // If no daemon can start, no server is reachable, and the report says so.
  const lists = await fetchToolLists(home, wanted).catch(() => new Map<string, ListedTool[]>());
  const known = new Map<string, KnownServerTools>(
    Array.from(lists, ([name, tools]) => [name, { tools }]),
  );
  const inForce = configuredServers(home);
  const unanswered = wanted.filter(
    (server) => !known.has(server.name) && isServerInForce(server, inForce),
  );
  if (unanswered.length > 0 && existsSync(home.databaseFile)) {
    await withDatabase(home.databaseFile, (database) => {
      for (const { name } of unanswered) {
        const pinned = readPinnedTools(database, name);
        if (pinned) {
          known.set(name, pinned);
        }
      }
    });
  }
  return known;
}

/**
 * Asks the daemon for these servers' tools, and leaves out a server that does not answer in time. It
 * skips one that is not in the config in force, since checking a file must not run its commands.
 */
export async function fetchToolLists(
  home: HomePaths,
  wanted: readonly ServerConfig[],
): Promise<Map<string, ListedTool[]>> {
  const inForce = configuredServers(home);
  const servers = wanted.filter((server) => isServerInForce(server, inForce));
  const lists = new Map<string, ListedTool[]>();
  if (servers.length === 0) {
    return lists;
  }
  const client = new ControlClient(home);
  const isOwnDaemon = !(await client.reload());
  if (isOwnDaemon) {
    await startDaemon(home);
  }
  const controller = new AbortController();
  const listings = servers.map(async ({ name }) => {
    const { signal } = controller;
    lists.set(name, await client.request('GET /servers/:name/tools', { name, signal }));
  });
  await waitAtMost(LIST_TIMEOUT_MS, Promise.allSettled(listings));
  controller.abort();
  // A command that only reads should not leave a daemon behind, which `serve` would run into. But an
  // agent may have connected to it meanwhile.
  if (isOwnDaemon && (await client.status())?.connections === 0) {
    await stopDaemon(home);
  }
  return lists;
}

/** The servers of the user's config, or none if it is missing or broken. */
export function configuredServers(home: HomePaths): ReadonlyMap<string, ServerConfig> {
  try {
    return hasConfig(home) ? loadConfig(home.configFile).config.servers : new Map();
  } catch {
    return new Map();
  }
}
