import type { Command } from 'commander';
import type { Context } from './context.js';
import { registerCheck } from './policy/check.js';
import { registerExplain } from './policy/explain.js';
import { registerReplay } from './policy/replay.js';
import { registerSuggest } from './policy/suggest.js';
import { registerTest } from './policy/test.js';
import { registerVersions } from './policy/versions.js';

const SUBCOMMANDS = [
  registerCheck,
  registerExplain,
  registerTest,
  registerReplay,
  registerSuggest,
  registerVersions,
];

export function register(program: Command, context: Context): void {
  const policy = program.command('policy').description('check, explain and try out the rules');
  SUBCOMMANDS.forEach((registerOne) => registerOne(policy, context));
}
