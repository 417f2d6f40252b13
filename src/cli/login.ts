import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printLine, printToStderr } from './output.js';
import { openBrowser } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('login')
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

  program
    .command('logout')
    .argument('<server>', "the server's name, even if it is no longer in the config")
    .action(async (server: string) => {
      const { wasSignedIn, warning } = await (await ensureDaemon(home)).logout(server);
      printLine(
        wasSignedIn ? `Signed out of "${server}".` : `There was no sign-in to "${server}".`,
      );
      if (warning) {
        printToStderr(warning);
      }
    });
}
