import type { Command } from 'commander';
import { openBrowser } from './browser.js';
import type { Context } from './context.js';
import { runningDaemon } from './daemon/running.js';
import { printLine, printNote } from './output.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('ui')
    .description('open the window in a browser')
    .option('--no-browser', 'only print the link')
    .action(async ({ browser }: { browser: boolean }) => {
      const { url } = await (await runningDaemon(home)).link();
      printNote('This link works once, within two minutes:');
      printLine(url);
      if (browser) {
        await openBrowser(url);
      }
    });
}
