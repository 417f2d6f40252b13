import type { SetupLines } from '../../control/services.js';
import { locateHome, type Home } from '../../home/home.js';
import { shellLine } from './shell-line.js';
import { MAIN_SCRIPT } from './start.js';

export function setupLines(home: Home): SetupLines {
  const isDefaultHome = home.directory === locateHome({}).directory;
  const environment = isDefaultHome ? [] : ['-e', `MCP_FIREWALL_HOME=${home.directory}`];
  return {
    // The paths are absolute because an agent's PATH may hold neither Node nor this package.
    throughShim(server) {
      const shim = [process.execPath, MAIN_SCRIPT, 'stdio', server, '--agent', 'claude-code'];
      // The name goes first: -e takes every word up to the next option.
      return shellLine(['claude', 'mcp', 'add', server, ...environment, '--', ...shim]);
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
