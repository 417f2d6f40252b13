import { existsSync } from 'node:fs';
import { loadConfig } from '../../config/load.js';
import type { ServerConfig } from '../../config/schema.js';
import { ControlClient } from '../../control/client.js';
import type { Tool } from '../../control/api.js';
import { pinnedTools } from '../../control/known-tools.js';
import { readDirectory } from '../../directory/snapshot.js';
import { hasConfig, type Home } from '../../home/home.js';
import { within } from '../../proxy/rpc/cancellation.js';
import { isInForce, type CheckSources, type KnownTools } from '../../rehearsal/check-rules.js';
import { withDatabase } from '../../store/database.js';
import { startDaemon } from '../daemon/start.js';
import { stopDaemon } from '../daemon/stopping.js';

const PATIENCE_MS = 10_000;

/** Where a command finds the tools and the directory that rules are checked against. */
export function checkSources(home: Home, { offline }: { offline?: boolean }): CheckSources {
  return { readDirectory, listTools: offline ? undefined : (wanted) => listTools(home, wanted) };
}

/** A server that does not answer is known by its pins, if it has any. */
async function listTools(
  home: Home,
  wanted: readonly ServerConfig[],
): Promise<Map<string, KnownTools>> {
  // If no daemon can start, no server is reachable, and the report says so.
  const catalogs = await fetchCatalogs(home, wanted).catch(() => new Map<string, Tool[]>());
  const known = new Map<string, KnownTools>(
    Array.from(catalogs, ([name, tools]) => [name, { tools }]),
  );
  const inForce = ownServers(home);
  const silent = wanted.filter((server) => !known.has(server.name) && isInForce(server, inForce));
  if (silent.length > 0 && existsSync(home.databaseFile)) {
    await withDatabase(home.databaseFile, (database) => {
      for (const { name } of silent) {
        const pinned = pinnedTools(database, name);
        if (pinned) {
          known.set(name, pinned);
        }
      }
    });
  }
  return known;
}

/**
 * Lists these servers' tools through the gate. One that does not answer soon is left out. So is one
 * that the config in force lacks: checking a file must not run what it names.
 */
export async function fetchCatalogs(
  home: Home,
  wanted: readonly ServerConfig[],
): Promise<Map<string, Tool[]>> {
  const inForce = ownServers(home);
  const servers = wanted.filter((server) => isInForce(server, inForce));
  const catalogs = new Map<string, Tool[]>();
  if (servers.length === 0) {
    return catalogs;
  }
  const client = new ControlClient(home);
  const isBorrowed = !(await client.reload());
  if (isBorrowed) {
    await startDaemon(home);
  }
  const controller = new AbortController();
  const listings = servers.map(async ({ name }) =>
    catalogs.set(name, await client.tools(name, controller.signal)),
  );
  await within(PATIENCE_MS, Promise.allSettled(listings));
  controller.abort();
  // A command that only reads should not leave a daemon behind, which `serve` would run into. But an
  // agent may have connected to it meanwhile.
  if (isBorrowed && (await client.status())?.connections === 0) {
    await stopDaemon(home);
  }
  return catalogs;
}

/** Those of the user's config, or none if it is missing or broken. */
export function ownServers(home: Home): ReadonlyMap<string, ServerConfig> {
  try {
    return hasConfig(home) ? loadConfig(home.configFile).config.servers : new Map();
  } catch {
    return new Map();
  }
}
