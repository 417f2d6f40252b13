import { setTimeout as sleep } from 'node:timers/promises';
import { ControlClient } from '../../control/client.js';
import type { DaemonStopReply } from '../../control/api.js';
import type { HomePaths } from '../../platform/home/home.js';
import { startDaemon } from './start.js';

/** A process that has exited keeps its pid until its parent reaps it, which may never happen. */
const EXIT_TIMEOUT_MS = 3000;

/** Starts the daemon, or has the running one reload its config, and returns a client for it. */
export async function ensureDaemon(home: HomePaths): Promise<ControlClient> {
  const client = new ControlClient(home);
  if (!(await client.reload())) {
    await startDaemon(home);
  }
  return client;
}

/** Resolves when the daemon has exited, or with `undefined` if none was running. */
export async function stopDaemon(home: HomePaths): Promise<DaemonStopReply | undefined> {
  const stopped = await new ControlClient(home).stop();
  const deadline = performance.now() + EXIT_TIMEOUT_MS;
  while (stopped && processExists(stopped.pid) && performance.now() < deadline) {
    await sleep(10);
  }
  return stopped;
}

function processExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
