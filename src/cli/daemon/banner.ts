import type { Status } from '../../control/schema.js';
import { locateHome, type Home } from '../../home/home.js';
import { shellLine } from './shell-line.js';
import { MAIN_SCRIPT } from './start.js';

/** What `serve` says once it is ready: where it is, and what to do next. */
export function banner(home: Home, status: Status, isStarter: boolean): string {
  const lines = [
    `MCP Firewall ${status.version} is running (pid ${status.pid}). Ctrl+C stops it.`,
    `  Config: ${home.configFile}${isStarter ? ' (a new starter: edit it)' : ''}`,
    `  HTTP:   http://127.0.0.1:${String(status.port)}/mcp/SERVER`,
    '',
    ...nextStep(home, status),
  ];
  return `${lines.join('\n')}\n\n`;
}

function nextStep(home: Home, { servers }: Status): string[] {
  if (servers.length === 0) {
    return ['There are no servers yet. Add one: mcp-firewall servers add NAME -- COMMAND ARGS...'];
  }
  return [
    'To connect Claude Code, run this in your project folder:',
    '',
    ...servers.map(({ name }) => `  ${claudeAddLine(home, name)}`),
  ];
}

/** The paths are absolute because an agent's PATH may hold neither Node nor this package. */
function claudeAddLine(home: Home, server: string): string {
  const isDefaultHome = home.directory === locateHome({}).directory;
  const environment = isDefaultHome ? [] : ['-e', `MCP_FIREWALL_HOME=${home.directory}`];
  const shim = [process.execPath, MAIN_SCRIPT, 'stdio', server, '--agent', 'claude-code'];
  // The name goes first: -e takes every word up to the next option.
  return shellLine(['claude', 'mcp', 'add', server, ...environment, '--', ...shim]);
}
