import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printLine } from './output.js';
import { requireTerminal } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program.command('block').action(async () => {
    await (await ensureDaemon(home)).setBlocked(true, 'terminal');
    printLine('Every call is refused until you run: mcp-firewall unblock');
  });

  program.command('unblock').action(async () => {
    requireTerminal('lift the block');
    await (await ensureDaemon(home)).setBlocked(false, 'terminal');
    printLine('The block is lifted. The rules decide each call again.');
  });
}
