import type { ConnectCommands } from '../control/context.js';
import type { HomePaths } from '../platform/home/home.js';
import { runningInstallation, buildShimCommand } from '../setup/shim-command.js';
import { quoteShellCommand } from './shell-line.js';

export function createConnectCommands(home: HomePaths): ConnectCommands {
  const installation = runningInstallation();
  return {
    throughShim(server) {
      const words = [server, '--agent', 'claude-code'];
      const { command, args, env } = buildShimCommand(home, installation, words);
      const environment = Object.entries(env).flatMap((pair) => ['-e', pair.join('=')]);
      // The name goes first: -e takes every word up to the next option.
      return quoteShellCommand([
        'claude',
        'mcp',
        'add',
        server,
        ...environment,
        '--',
        command,
        ...args,
      ]);
    },
    overHttp(port, token) {
      const endpoint = ['--transport', 'http', 'firewall', `http://127.0.0.1:${port}/mcp`];
      return quoteShellCommand([
        'claude',
        'mcp',
        'add',
        ...endpoint,
        '--header',
        `Authorization: Bearer ${token}`,
      ]);
    },
  };
}
