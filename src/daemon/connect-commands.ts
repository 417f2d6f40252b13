import type { AgentConnectCommands } from '../control/context.js';
import type { HomePaths } from '../platform/home/home.js';
import { buildShimCommand, runningInstallation } from '../setup/shim-command.js';

const ADD_SERVER = ['claude', 'mcp', 'add'];

export function agentConnectCommands(home: HomePaths): AgentConnectCommands {
  const installation = runningInstallation();
  return {
    throughShim(server) {
      const words = [server, '--agent', 'claude-code'];
      const { command, args, env } = buildShimCommand(home, installation, words);
      const environment = Object.entries(env).flatMap((pair) => ['-e', pair.join('=')]);
      // The name goes first: -e takes every word up to the next option.
      return quoteShellCommand([...ADD_SERVER, server, ...environment, '--', command, ...args]);
    },
    overHttp(port, token) {
      const endpoint = ['--transport', 'http', 'firewall', `http://127.0.0.1:${port}/mcp`];
      const header = `Authorization: Bearer ${token}`;
      return quoteShellCommand([...ADD_SERVER, ...endpoint, '--header', header]);
    },
  };
}

/** A command as a line to paste into a POSIX shell or, on Windows, into cmd or PowerShell. */
export function quoteShellCommand(words: readonly string[], platform = process.platform): string {
  return words.map(platform === 'win32' ? quoteForWindows : quoteForPosix).join(' ');
}

function quoteForPosix(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/**
 * Words are names and paths, which on Windows cannot hold a double quote. PowerShell swallows a
 * bare `--` when the command is a script, as npm's wrappers are.
 */
function quoteForWindows(word: string): string {
  return word !== '--' && /^[\w=:./\\-]+$/.test(word) ? word : `"${word}"`;
}
