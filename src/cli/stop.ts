import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { stopDaemon } from './daemon/lifecycle.js';
import { printLine } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program.command('stop').action(async () => {
    const stopped = await stopDaemon(home);
    printLine(stopped ? `Stopped the daemon (pid ${stopped.pid}).` : 'The daemon is not running.');
  });
}
