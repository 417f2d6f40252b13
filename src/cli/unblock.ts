import type { Command } from 'commander';
import type { CommandContext } from './context.js';
import { ensureDaemon } from './daemon/running.js';
import { printLine } from './output.js';
import { requireTerminal } from './terminal.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('unblock')
    .description('let the rules decide again; needs a terminal')
    .action(async () => {
      requireTerminal('lift the block');
      await (await ensureDaemon(home)).setBlocked(false, 'terminal');
      printLine('The rules decide again.');
    });
}
