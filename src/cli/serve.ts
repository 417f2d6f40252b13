import { InvalidArgumentError, Option, type Command } from 'commander';
import type { ServeOptions } from '../daemon/daemon.js';
import { acquireDaemonLock } from '../daemon/lock.js';
import { limitStartupMemory } from '../daemon/memory.js';
import { messageOf } from '../platform/errors.js';
import { readDaemonAddress } from '../platform/home/address.js';
import { ensureHome, type HomePaths } from '../platform/home/home.js';
import { reportStartToParent } from './daemon/start.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('serve')
    .option('--port <port>', "use this port, not the config's; 0 takes a free one", parsePort)
    .addOption(new Option('--background').default(false).hideHelp())
    .action(async (options: ServeOptions) => {
      try {
        await serve(home, options);
      } catch (error) {
        if (options.background) {
          reportStartToParent({ error: messageOf(error) });
        }
        throw error;
      }
    });
}

async function serve(home: HomePaths, options: ServeOptions): Promise<void> {
  ensureHome(home);
  const releaseLock = await acquireDaemonLock(home);
  if (!releaseLock) {
    if (options.background) {
      return;
    }
    throw new Error(
      `A daemon already runs for ${home.directory} (pid ${readDaemonAddress(home)?.pid ?? 'unknown'}). ` +
        'See it with "mcp-firewall status", or end it with "mcp-firewall stop".',
    );
  }
  try {
    const endStartupLimit = limitStartupMemory();
    // Of many processes that start at once, only the one with the lock loads the daemon's code.
    const { runDaemon } = await import('../daemon/run.js');
    await runDaemon(home, options, () => {
      endStartupLimit();
      if (options.background) {
        reportStartToParent({});
      }
    });
  } finally {
    releaseLock();
  }
  // An agent that keeps its connection open must not keep the process alive.
  process.exit();
}

function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65535) {
    throw new InvalidArgumentError('A port is a number from 0 to 65535.');
  }
  return Number(text);
}
