import type { Command } from 'commander';
import {
  runPolicyTests,
  type PolicyTestResult,
} from '../../enforcement/policy-testing/test-table.js';
import { countWithNoun } from '../../platform/plural.js';
import type { CommandContext } from '../context.js';
import { printJsonLine, printLine } from '../output.js';
import { formatPolicyDecision } from './words.js';

export function registerPolicyTest(policy: Command, { home }: CommandContext): void {
  policy
    .command('test')
    .description('run a table of calls and the decisions that they should get')
    .argument('<file>', 'the table')
    .option('--config <file>', "the config to test, instead of the table's or the one in force")
    .option('--json', 'print one JSON object for each case')
    .action(async (file: string, { config, json }: { config?: string; json?: boolean }) => {
      const results = await runPolicyTests(file, {
        config,
        fallbackConfig: home.configFile,
        now: Date.now(),
      });
      const failures = results.filter(({ passed }) => !passed);
      if (json) {
        results.forEach((result) => printJsonLine(result));
      } else {
        failures.forEach((failure) => printLine(`${file}:${failureInWords(failure)}`));
        printLine(
          `${results.length - failures.length} of ${countWithNoun(results.length, 'case')} as expected.`,
        );
      }
      if (failures.length > 0) {
        throw new Error(
          `${countWithNoun(failures.length, 'case')} failed. "mcp-firewall policy explain" shows why a rule matches.`,
        );
      }
    });
}

function failureInWords({ line, name, expected, actual }: PolicyTestResult): string {
  const wanted = expected.decision + (expected.rule ? ` (${expected.rule})` : '');
  const failure = `${line}: ${name}: expected ${wanted}, got ${formatPolicyDecision(actual)}`;
  return expected.simulated
    ? `${failure}; simulated: expected ${expected.simulated}, got ${formatPolicyDecision(actual.simulated ?? actual)}`
    : failure;
}
