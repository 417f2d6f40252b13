import { setTimeout as sleep } from 'node:timers/promises';
import { ControlClient } from '../../control/client.js';
import type { DaemonStopReply } from '../../control/api.js';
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

/** A process that has exited keeps its pid until its parent asks after it, which may be never. */
const EXIT_PATIENCE_MS = 3000;

/** Resolves when the daemon is gone, or with nothing if none ran. */
export async function stopDaemon(home: HomePaths): Promise<DaemonStopReply | undefined> {
  const stopped = await new ControlClient(home).stop();
  if (stopped) {
    await waitForExit(stopped.pid);
  }
  return stopped;
}

async function waitForExit(pid: number): Promise<void> {
  const deadline = performance.now() + EXIT_PATIENCE_MS;
  while (exists(pid) && performance.now() < deadline) {
    await sleep(10);
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
