import { ControlClient } from '../../control/client.js';
import type { HomePaths } from '../../platform/home/home.js';
import { startDaemon } from './start.js';

/** A client of a daemon that runs, and that has the config as it now stands. */
export async function ensureDaemon(home: HomePaths): Promise<ControlClient> {
  const client = new ControlClient(home);
  if (!(await client.reload())) {
    await startDaemon(home);
  }
  return client;
}
