import { parseArgs } from 'node:util';
import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { runShim } from './shim/shim.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('stdio')
    .argument('[server]', 'the server; all of them if left out')
    .option('--agent <name>', 'the name of this agent in the rules and the log')
    .action((server: string | undefined, { agent }: { agent?: string }) =>
      runShim(home, { server, agent, cwd: process.cwd() }),
    );
}

/** The same command without commander, since an agent waits for it at every start. */
export async function runStdioCommand(args: string[], home: HomePaths): Promise<void> {
  const options = { agent: { type: 'string' } } as const;
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
  if (positionals.length > 1) {
    throw new Error('Name one server, or none for all: mcp-firewall stdio [SERVER] [--agent NAME]');
  }
  await runShim(home, { server: positionals[0], agent: values.agent, cwd: process.cwd() });
}
