import type { Command } from 'commander';
import type { Context } from './context.js';
import { runningDaemon } from './daemon/running.js';
import { printLine } from './output.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('block')
    .description('refuse every call, until "unblock"')
    .action(async () => {
      await (await runningDaemon(home)).setBlocked(true, 'terminal');
      printLine('Every call is refused until you run: mcp-firewall unblock');
    });
}
