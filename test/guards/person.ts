/** What a person does about a guard. */
import { spawn } from 'node:child_process';
import { MAIN, outcomeOf, type TestFirewall } from '../support/firewall.js';
import { need } from '../support/need.js';

/** Runs a command in a terminal, and gives what it printed. */
export async function atTerminal(firewall: TestFirewall, ...command: string[]): Promise<string> {
  const words = [process.execPath, MAIN, ...command];
  const line = words.map((word) => `'${word}'`).join(' ');
  const args =
    process.platform === 'linux' ? ['-qec', line, '/dev/null'] : ['-q', '/dev/null', ...words];
  return (await outcomeOf(spawn(need('script'), args, { env: firewall.env }))).stdout;
}
