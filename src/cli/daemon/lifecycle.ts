import { setTimeout as sleep } from 'node:timers/promises';
import { ControlClient } from '../../control/client.js';
import type { DaemonStatus, DaemonStopReply } from '../../control/api.js';
import { readDaemonAddress } from '../../platform/home/address.js';
import type { HomePaths } from '../../platform/home/home.js';
import { killCommand, NoAnswerError } from '../../platform/home/no-answer.js';
import { printToStderr } from '../output.js';
import { startDaemon } from './start.js';

/** A process that has exited keeps its pid until its parent reaps it, which may never happen. */
const EXIT_TIMEOUT_MS = 3000;
const SLOW_NOTICE_MS = 3500;

/**
 * The daemon's status, or `undefined` if none runs. A daemon that hangs looks like a busy one, so
 * this soon tells the user how to end it, and keeps waiting.
 */
export async function askDaemonStatus(home: HomePaths): Promise<DaemonStatus | undefined> {
  const notice = setTimeout(() => {
    const pid = readDaemonAddress(home)?.pid;
    if (pid !== undefined) {
      printToStderr(
        `The daemon (pid ${pid}) has not answered yet. It may be busy, so this command keeps ` +
          `waiting. If it stays silent, end it with "${killCommand(pid)}".`,
      );
    }
  }, SLOW_NOTICE_MS);
  try {
    return await new ControlClient(home).status();
  } finally {
    clearTimeout(notice);
  }
}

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
  // The reply to a stop waits for the servers to exit, so its delay says nothing about the daemon.
  await askDaemonStatus(home).catch((error: unknown) => {
    // A daemon of another version must still be stopped, though its status may not be readable.
    if (error instanceof NoAnswerError) {
      throw error;
    }
  });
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
