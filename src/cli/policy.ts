import type { Command } from 'commander';
import { formatProblem } from '../config/error.js';
import { loadConfig } from '../config/load.js';
import type { Context } from './context.js';
import { printable } from './output.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('policy')
    .description('work with the rules')
    .command('check')
    .description('check a config, and warn of rules that look like mistakes')
    .argument('[file]', 'the config to check', home.configFile)
    .action(check);
}

function check(file: string): void {
  const { config, warnings } = loadConfig(file);
  for (const warning of warnings) {
    const line = formatProblem(file, { ...warning, message: `warning: ${warning.message}` });
    process.stderr.write(`${printable(line)}\n`);
  }
  const summary = `${count(config.servers.size, 'server')}, ${count(warnings.length, 'warning')}`;
  process.stdout.write(`${printable(file)} is valid: ${summary}.\n`);
}

function count(number: number, noun: string): string {
  return `${number} ${noun}${number === 1 ? '' : 's'}`;
}
