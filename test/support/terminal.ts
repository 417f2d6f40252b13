import { spawn } from 'node:child_process';
import { shellLine } from '../../src/cli/daemon/shell-line.js';
import { MAIN, outcomeOf, type TestFirewall } from './firewall.js';
import { need } from './need.js';

/** Runs a command in a terminal, and gives what it printed. */
export async function atTerminal(
  { env }: TestFirewall,
  command: string[],
  { input = '', cwd }: { input?: string; cwd?: string } = {},
): Promise<string> {
  const words = [process.execPath, MAIN, ...command];
  const args =
    process.platform === 'linux'
      ? ['-qec', shellLine(words), '/dev/null']
      : ['-q', '/dev/null', ...words];
  const child = spawn(need('script'), args, { env, cwd });
  child.stdin.write(input);
  return (await outcomeOf(child)).stdout;
}
