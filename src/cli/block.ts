import type { Command } from 'commander';
import type { CommandContext } from './context.js';
import { ensureDaemon } from './daemon/running.js';
import { printLine } from './output.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('block')
    .description('refuse every call, until "unblock"')
    .action(async () => {
      await (await ensureDaemon(home)).setBlocked(true, 'terminal');
      printLine('Every call is refused until you run: mcp-firewall unblock');
    });
}
