import type { Command } from 'commander';
import type { CommandContext } from './context.js';
import { registerPolicyCheck } from './policy/check.js';
import { registerPolicyExplain } from './policy/explain.js';
import { registerPolicyReplay } from './policy/replay.js';
import { registerPolicySuggest } from './policy/suggest.js';
import { registerPolicyTest } from './policy/test.js';
import { registerPolicyVersions } from './policy/versions.js';

const SUBCOMMANDS = [
  registerPolicyCheck,
  registerPolicyExplain,
  registerPolicyTest,
  registerPolicyReplay,
  registerPolicySuggest,
  registerPolicyVersions,
];

export function register(program: Command, context: CommandContext): void {
  const policy = program.command('policy').description('check, explain and try out the rules');
  SUBCOMMANDS.forEach((registerOne) => registerOne(policy, context));
}
