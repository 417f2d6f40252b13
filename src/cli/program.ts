import { Command } from 'commander';
import { VERSION } from '../platform/home/version.js';
import type { CommandContext } from './context.js';

type Loader = () => Promise<{ register: (program: Command, context: CommandContext) => void }>;

/** In the order of the help. A command is loaded only when it is run or listed. */
const COMMANDS = new Map<string | undefined, Loader>([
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
  ['login', () => import('./login.js')],
  ['logout', () => import('./logout.js')],
  ['identity', () => import('./identity.js')],
  ['secrets', () => import('./secrets.js')],
  ['approvals', () => import('./approvals.js')],
  ['grants', () => import('./grants.js')],
  ['pins', () => import('./pins.js')],
  ['flows', () => import('./flows.js')],
  ['block', () => import('./block.js')],
  ['unblock', () => import('./unblock.js')],
  ['ui', () => import('./ui.js')],
  ['log', () => import('./log.js')],
  ['export', () => import('./export.js')],
  ['verify', () => import('./verify.js')],
  ['managed', () => import('./managed.js')],
  ['schema', () => import('./schema.js')],
  ['policy', () => import('./policy.js')],
]);

export async function runProgram(args: string[], context: CommandContext): Promise<void> {
  const program = new Command('mcp-firewall')
    .description('A local firewall between coding agents and MCP servers.')
    .version(VERSION)
    .showHelpAfterError('Add --help to see how to use this command.');
  const named = COMMANDS.get(args[0]);
  for (const load of named ? [named] : COMMANDS.values()) {
    (await load()).register(program, context);
  }
  process.stdout.on('error', exitIfReaderLeft);
  await program.parseAsync(args, { from: 'user' });
}

/** `head` closes the pipe once it has enough, which is no failure. */
function exitIfReaderLeft(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EPIPE') {
    throw error;
  }
  process.exit();
}
