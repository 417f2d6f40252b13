import type { Command } from 'commander';
import type { CommandContext } from './context.js';
import { ensureDaemon } from './daemon/running.js';
import { printLine, printToStderr } from './output.js';

export function register(program: Command, { home }: CommandContext): void {
  program
    .command('logout')
    .description("revoke a server's tokens, and remove them from the keychain")
    .argument('<server>', "the server's name, also after it has left the config")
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
