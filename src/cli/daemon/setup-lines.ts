import type { SetupLines } from '../../control/services.js';
import type { Home } from '../../home/home.js';
import { runningInstallation, shimCommand } from '../../setup/shim-command.js';
import { shellLine } from './shell-line.js';

export function setupLines(home: Home): SetupLines {
  const installation = runningInstallation();
  return {
    throughShim(server) {
      const words = [server, '--agent', 'claude-code'];
      const { command, args, env } = shimCommand(home, installation, words);
      const environment = Object.entries(env).flatMap((pair) => ['-e', pair.join('=')]);
      // The name goes first: -e takes every word up to the next option.
      return shellLine(['claude', 'mcp', 'add', server, ...environment, '--', command, ...args]);
    },
    overHttp(port, token) {
      const endpoint = ['--transport', 'http', 'firewall', `http://127.0.0.1:${port}/mcp`];
      return shellLine([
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
