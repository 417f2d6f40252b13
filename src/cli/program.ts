import { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { VERSION } from '../platform/home/version.js';

type Loader = () => Promise<{ registerCommand: (program: Command, home: HomePaths) => void }>;

/**
 * Each command's line of the help, in order, and the file that gives the command its arguments,
 * options and action. A file is loaded only when its command is named.
 */
const COMMANDS: [synopsis: string, description: string, load: Loader][] = [
  [
    'setup [options] [agent]',
    "move your agents' servers behind the firewall",
    () => import('./setup.js'),
  ],
  ['serve [options]', 'run the daemon in the foreground', () => import('./serve.js')],
  [
    'status [options]',
    'show the state of the daemon; fails if it is not running',
    () => import('./status.js'),
  ],
  ['stop', 'stop the daemon and the servers that it started', () => import('./stop.js')],
  [
    'doctor [options]',
    'check the firewall, its servers and the agents, and say how to fix each problem',
    () => import('./doctor.js'),
  ],
  [
    'stdio [options] [server]',
    'connect an agent over stdio to one server, or to all servers',
    () => import('./stdio.js'),
  ],
  ['servers', 'add, remove and list servers', () => import('./servers.js')],
  [
    'tools [options] <server>',
    "list a server's tools as an agent sees them, without the denied ones",
    () => import('./tools.js'),
  ],
  [
    'call <server> <tool> [json]',
    'call a tool through the firewall, and print its result as JSON',
    () => import('./call.js'),
  ],
  ['agents', 'manage the tokens of HTTP agents', () => import('./agents.js')],
  [
    'login [options] <server>',
    'sign in to a server, once for all agents',
    () => import('./login.js'),
  ],
  [
    'logout <server>',
    "revoke a server's tokens, and remove them from the keychain",
    () => import('./login.js'),
  ],
  [
    'identity',
    "sign in with your company's SSO, and show the identity that the rules see",
    () => import('./identity.js'),
  ],
  [
    'secrets',
    'store the secrets that the config uses as ${secret:NAME}',
    () => import('./secrets.js'),
  ],
  [
    'approvals',
    'list, allow and deny the calls that wait for approval',
    () => import('./approvals.js'),
  ],
  [
    'grants',
    'list and revoke grants (approvals that cover later calls)',
    () => import('./grants.js'),
  ],
  ['pins', 'review and accept the tools that a server has changed', () => import('./pins.js')],
  [
    'flows',
    'list and clear the reads that the exfiltration guard tracks',
    () => import('./flows.js'),
  ],
  ['block', 'refuse every call until "unblock" (the kill switch)', () => import('./block.js')],
  ['unblock', 'turn the kill switch off; needs a terminal', () => import('./block.js')],
  [
    'ui [options]',
    'open the window for approvals, the log and rules in a browser',
    () => import('./ui.js'),
  ],
  ['log [options] [text...]', 'search the audit log, newest first', () => import('./log.js')],
  [
    'export [options] [text...]',
    'export records of the audit log as a report, newest first',
    () => import('./export.js'),
  ],
  [
    'verify [options]',
    "check the audit log's hash chain; fails if it is broken",
    () => import('./verify.js'),
  ],
  [
    'managed [options] [file]',
    "show what an administrator's managed config enforces; fails if it is unusable",
    () => import('./managed.js'),
  ],
  [
    'schema [options]',
    'print the JSON Schema of the config, for an editor',
    () => import('./schema.js'),
  ],
  ['policy', 'check, explain and try out the rules', () => import('./policy.js')],
];

export async function runCli(args: string[], home: HomePaths): Promise<void> {
  const program = new Command('mcp-firewall')
    .description('A local firewall between coding agents and MCP servers.')
    .version(VERSION)
    .showHelpAfterError('Add --help to see how to use this command.');
  const [first, second] = args.filter((word) => !word.startsWith('-'));
  const named = first === 'help' ? second : first;
  // A file may hold two commands, so it registers them here, and the table sets their order.
  const loaded = new Command().copyInheritedSettings(program);
  for (const [synopsis, description, load] of COMMANDS) {
    const [name = '', ...parameters] = synopsis.split(' ');
    if (name === named) {
      (await load()).registerCommand(loaded, home);
    }
    const command = loaded.commands.find((each) => each.name() === name);
    program.addCommand((command ?? placeholder(name, parameters)).description(description));
  }
  process.stdout.on('error', exitIfReaderLeft);
  await program.parseAsync(args, { from: 'user' });
}

/** Stands in for a command that is only listed in the help, or suggested for a misspelling. */
function placeholder(name: string, parameters: string[]): Command {
  const command = new Command(name);
  for (const parameter of parameters) {
    if (parameter === '[options]') {
      // Commander lists "[options]" for a command that has any.
      command.option('--any');
    } else {
      command.argument(parameter);
    }
  }
  return command;
}

/** `head` closes the pipe once it has enough, which is not an error. */
function exitIfReaderLeft(error: NodeJS.ErrnoException): void {
  if (error.code !== 'EPIPE') {
    throw error;
  }
  process.exit();
}
