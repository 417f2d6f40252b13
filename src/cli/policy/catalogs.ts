import { ControlClient } from '../../control/client.js';
import type { Tool } from '../../control/api.js';
import type { Home } from '../../home/home.js';
import { within } from '../../proxy/rpc/cancellation.js';
import { startDaemon } from '../daemon/start.js';
import { stopDaemon } from '../daemon/stopping.js';

const PATIENCE_MS = 10_000;

/** Lists these servers' tools through the gate. One that does not answer soon is left out. */
export async function fetchCatalogs(
  home: Home,
  servers: readonly string[],
): Promise<Map<string, Tool[]>> {
  const client = new ControlClient(home);
  const isBorrowed = !(await client.reload());
  if (isBorrowed) {
    await startDaemon(home);
  }
  const catalogs = new Map<string, Tool[]>();
  const controller = new AbortController();
  const listings = servers.map(async (name) =>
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
