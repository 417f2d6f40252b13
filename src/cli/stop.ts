import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { ControlClient } from '../control/client.js';
import type { Context } from './context.js';

/** A process that has exited keeps its pid until its parent asks after it, which may be never. */
const EXIT_PATIENCE_MS = 3000;

export function register(program: Command, { home }: Context): void {
  program
    .command('stop')
    .description('end the daemon, and the servers that it started')
    .action(async () => {
      const stopped = await new ControlClient(home).stop();
      if (!stopped) {
        process.stdout.write('The daemon is not running.\n');
        return;
      }
      await waitForExit(stopped.pid);
      process.stdout.write(`Stopped the daemon (pid ${stopped.pid}).\n`);
    });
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
