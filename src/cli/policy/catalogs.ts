import { loadConfig } from '../../config/load.js';
import type { ServerConfig } from '../../config/schema.js';
import { ControlClient } from '../../control/client.js';
import type { Tool } from '../../control/api.js';
import { hasConfig, type Home } from '../../home/home.js';
import { within } from '../../proxy/rpc/cancellation.js';
import { startDaemon } from '../daemon/start.js';
import { stopDaemon } from '../daemon/stopping.js';

const PATIENCE_MS = 10_000;

/**
 * Lists these servers' tools through the gate. One that does not answer soon is left out. So is one
 * that the config in force lacks: checking a file must not run what it names.
 */
export async function fetchCatalogs(
  home: Home,
  wanted: readonly ServerConfig[],
): Promise<Map<string, Tool[]>> {
  const inForce = ownServers(home);
  const servers = wanted.filter((server) => placeOf(server) === placeOf(inForce.get(server.name)));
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

function ownServers(home: Home): ReadonlyMap<string, ServerConfig> {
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
