import { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';

type Loader = () => Promise<{ registerCommand: (program: Command, home: HomePaths) => void }>;

/** By their names, in the order of the help. A file is loaded only when its command is run or listed. */
const COMMANDS: [names: string, load: Loader][] = [
  ['setup', () => import('./setup.js')],
  ['serve', () => import('./serve.js')],
  ['status', () => import('./status.js')],
  ['stop', () => import('./stop.js')],
  ['doctor', () => import('./doctor.js')],
  ['stdio', () => import('./stdio.js')],
  ['servers', () => import('./servers.js')],
  ['tools', () => import('./tools.js')],
  ['call', () => import('./call.js')],
  ['agents', () => import('./agents.js')],
  ['login logout', () => import('./login.js')],
  ['identity', () => import('./identity.js')],
  ['secrets', () => import('./secrets.js')],
  ['approvals', () => import('./approvals.js')],
  ['grants', () => import('./grants.js')],
  ['pins', () => import('./pins.js')],
  ['flows', () => import('./flows.js')],
  ['block unblock', () => import('./block.js')],
  ['ui', () => import('./ui.js')],
  ['log', () => import('./log.js')],
  ['export', () => import('./export.js')],
  ['verify', () => import('./verify.js')],
  ['managed', () => import('./managed.js')],
  ['schema', () => import('./schema.js')],
  ['policy', () => import('./policy.js')],
];

export async function runCli(args: string[], home: HomePaths): Promise<void> {
  const program = new Command('mcp-firewall')
    .description('A local firewall between coding agents and MCP servers.')
    .version(VERSION)
    .showHelpAfterError('Add --help to see how to use this command.');
  const named = COMMANDS.find(([names]) => names.split(' ').includes(args[0] ?? ''));
  for (const [, load] of named ? [named] : COMMANDS) {
    (await load()).registerCommand(program, home);
  }
  process.stdout.on('error', exitIfReaderLeft);
  await program.parseAsync(args, { from: 'user' });
}

/** `head` closes the pipe once it has enough, which is not an error. */
function exitIfReaderLeft(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EPIPE') {
    throw error;
  }
  process.exit();
}
