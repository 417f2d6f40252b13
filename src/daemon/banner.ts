import type { DaemonStatus } from '../control/schema.js';
import type { HomePaths } from '../platform/home/home.js';
import { createConnectCommands } from './connect-commands.js';

/** What `serve` says once it is ready: where it is, and what to do next. */
export function startupBanner(home: HomePaths, status: DaemonStatus, isStarter: boolean): string {
  const lines = [
    `MCP Firewall ${status.version} is running (pid ${status.pid}). Ctrl+C stops it.`,
    `  Config: ${home.configFile}${isStarter ? ' (a new starter: edit it)' : ''}`,
    ...status.managedFiles.map((file) => `  Managed: ${file}`),
    `  HTTP:   http://127.0.0.1:${String(status.port)}/mcp/SERVER`,
    '  Window: run "mcp-firewall ui" to approve calls and read the log',
    '',
    ...nextStep(home, status),
  ];
  return `${lines.join('\n')}\n\n`;
}

function nextStep(home: HomePaths, { servers }: DaemonStatus): string[] {
  if (servers.length === 0) {
    return ['There are no servers yet. Add one: mcp-firewall servers add NAME -- COMMAND ARGS...'];
  }
  return [
    'To connect Claude Code, run this in your project folder:',
    '',
    ...servers.map(({ name }) => `  ${createConnectCommands(home).throughShim(name)}`),
  ];
}
