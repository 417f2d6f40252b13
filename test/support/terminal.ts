import { spawn, type SpawnOptionsWithoutStdio } from 'node:child_process';
import { quoteShellCommand } from '../../src/daemon/connect-commands.js';
import { MAIN, outcomeOf, type TestFirewall } from './firewall.js';
import { need } from './need.js';

export function spawnAtTerminal(words: string[], options: SpawnOptionsWithoutStdio) {
  const args =
    process.platform === 'linux'
      ? ['-qec', quoteShellCommand(words), '/dev/null']
      : ['-q', '/dev/null', ...words];
  return spawn(need('script'), args, options);
}

/** Runs a command in a terminal, and gives what it printed. */
export async function atTerminal(
  { env }: TestFirewall,
  command: string[],
  { input = '', cwd }: { input?: string; cwd?: string } = {},
): Promise<string> {
  const child = spawnAtTerminal([process.execPath, MAIN, ...command], { env, cwd });
  child.stdin.write(input);
  return (await outcomeOf(child)).stdout;
}
