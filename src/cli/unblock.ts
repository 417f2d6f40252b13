import type { Command } from 'commander';
import type { Context } from './context.js';
import { runningDaemon } from './daemon/running.js';
import { printLine } from './output.js';
import { requireTerminal } from './terminal.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('unblock')
    .description('let the rules decide again; needs a terminal')
    .action(async () => {
      requireTerminal('lift the block');
      await (await runningDaemon(home)).setBlocked(false, 'terminal');
      printLine('The rules decide again.');
    });
}
