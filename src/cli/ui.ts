import type { Command } from 'commander';
import { openBrowser } from './browser.js';
import type { CommandContext } from './context.js';
import { ensureDaemon } from './daemon/running.js';
import { printLine, printToStderr } from './output.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('ui')
    .description('open the window in a browser')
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
