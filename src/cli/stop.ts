import type { Command } from 'commander';
import type { CommandContext } from './context.js';
import { stopDaemon } from './daemon/stopping.js';
import { printLine } from './output.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('stop')
    .description('end the daemon, and the servers that it started')
    .action(async () => {
      const stopped = await stopDaemon(home);
      printLine(
        stopped ? `Stopped the daemon (pid ${stopped.pid}).` : 'The daemon is not running.',
      );
    });
}
