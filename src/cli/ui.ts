import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printLine, printToStderr } from './output.js';
import { openBrowser } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('ui')
    .option('--no-browser', 'only print the link')
    .action(async ({ browser }: { browser: boolean }) => {
      const { url } = await (await ensureDaemon(home)).link();
      printToStderr('This link works once, within two minutes:');
      printLine(url);
      if (browser) {
        await openBrowser(url);
      }
    });
}
