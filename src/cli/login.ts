import type { Command } from 'commander';
import { openBrowser } from './browser.js';
import type { CommandContext } from './context.js';
import { ensureDaemon } from './daemon/running.js';
import { printLine, printToStderr } from './output.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('login')
    .description('sign in to a server, once for all agents')
    .argument('<server>', "the server's name in the config")
    .option('--no-browser', 'print the URL and wait, without opening it')
    .action(async (server: string, { browser }: { browser: boolean }) => {
      const daemon = await ensureDaemon(home);
      const { url } = await daemon.startLogin(server);
      if (url !== undefined) {
        printToStderr(`Sign in to "${server}" at this address, in a browser on this machine:`);
        printLine(url);
        if (browser) {
          await openBrowser(url);
        }
        await daemon.awaitLogin(server);
      }
      printLine(`Signed in to "${server}".`);
    });
}
