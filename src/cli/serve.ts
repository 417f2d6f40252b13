import { InvalidArgumentError, Option, type Command } from 'commander';
import { messageOf } from '../enforcement/refusal.js';
import { readAddress } from '../home/address.js';
import { ensureHome, type Home } from '../home/home.js';
import type { Context } from './context.js';
import type { ServeOptions } from './daemon/daemon.js';
import { startFrugally } from './daemon/engine.js';
import { acquireLock } from './daemon/lock.js';
import { reportToStarter } from './daemon/start.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('serve')
    .description('run the daemon in the foreground')
    .option('--port <port>', "use this port, not the config's; 0 takes a free one", parsePort)
    .addOption(new Option('--background').default(false).hideHelp())
    .action(async (options: ServeOptions) => {
      try {
        await serve(home, options);
      } catch (error) {
        if (options.background) {
          reportToStarter({ error: messageOf(error) });
        }
        throw error;
      }
    });
}

async function serve(home: Home, options: ServeOptions): Promise<void> {
  ensureHome(home);
  const lock = await acquireLock(home);
  if (!lock) {
    if (options.background) {
      return;
    }
    throw new Error(
      `A daemon already runs for ${home.directory} (pid ${readAddress(home)?.pid ?? 'unknown'}). ` +
        'See it with "mcp-firewall status", or end it with "mcp-firewall stop".',
    );
  }
  try {
    const onStarted = startFrugally();
    // Of many processes that start at once, only the one with the lock pays for loading the rest.
    const { runDaemon } = await import('./daemon/run.js');
    await runDaemon(home, options, onStarted);
  } finally {
    lock.release();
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
