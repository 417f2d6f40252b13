import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import type { AuditFilter } from '../audit/search/search.js';
import { streamAuditRecords } from '../audit/search/stream-records.js';
import { formatConfigWarning } from '../config/error.js';
import { loadDirectory } from '../enforcement/directory/snapshot.js';
import { loadCandidateConfig } from '../enforcement/policy-testing/candidate.js';
import type { ReplayResult } from '../enforcement/policy-testing/replay-result.js';
import { explainReplay, replayAuditRecord } from '../enforcement/policy-testing/replay.js';
import { suggestPolicy } from '../enforcement/policy-testing/suggest.js';
import { runPolicyTests, type PolicyTestResult } from '../enforcement/policy-testing/test-table.js';
import { PolicyVersionStore } from '../enforcement/policy-testing/versions.js';
import { withDatabase } from '../platform/database/database.js';
import type { HomePaths } from '../platform/home/home.js';
import { countWithNoun } from '../platform/plural.js';
import { addLogFilterOptions } from './options.js';
import { printJsonLine, printLine, printLines, printTable, printToStderr } from './output.js';
import { formatPolicyDecision, registerPolicyExplain } from './policy/explain.js';
import { checkConfigFile } from './policy/rule-check.js';

type ReplayOptions = AuditFilter & { json?: boolean; managed?: string };

export function registerCommand(program: Command, home: HomePaths): void {
  const policy = program.command('policy');
  registerCheck(policy, home);
  registerPolicyExplain(policy, home);
  registerTest(policy, home);
  registerReplay(policy, home);
  registerSuggest(policy, home);
  registerVersions(policy, home);
}

function registerCheck(policy: Command, home: HomePaths): void {
  policy
    .command('check')
    .description('check a config, and warn of rules that can never match')
    .argument('[file]', 'the config to check', home.configFile)
    .option('--offline', 'do not ask the servers which tools they have')
    .action(async (file: string, { offline }: { offline?: boolean }) => {
      const { config, warnings, notes } = await checkConfigFile(home, file, { offline });
      notes.forEach((note) => printLine(note));
      warnings.forEach((warning) => printToStderr(formatConfigWarning(file, warning)));
      printLine(
        `${file} is valid: ${countWithNoun(config.servers.size, 'server')}, ${countWithNoun(warnings.length, 'warning')}.`,
      );
    });
}

function registerTest(policy: Command, home: HomePaths): void {
  policy
    .command('test')
    .description('check that each call in a test file gets the expected decision')
    .argument('<file>', 'the test file')
    .option('--config <file>', "the config to test, instead of the test file's or the current one")
    .option('--json', 'print one JSON object for each case')
    .action(async (file: string, { config, json }: { config?: string; json?: boolean }) => {
      const results = await runPolicyTests(file, {
        config,
        fallbackConfig: home.configFile,
        now: Date.now(),
      });
      const failures = results.filter(({ passed }) => !passed);
      if (json) {
        results.forEach((result) => printJsonLine({ ...result, explanation: undefined }));
      } else {
        for (const failure of failures) {
          printLine(`${file}:${describeFailure(failure)}`);
          printExplanation(failure.explanation);
        }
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

function printExplanation(explanation: string): void {
  if (explanation) {
    printLine(`  ${explanation}`);
  }
}

function describeFailure({ line, name, expected, actual }: PolicyTestResult): string {
  const wanted = expected.decision + (expected.rule ? ` (${expected.rule})` : '');
  const failure = `${line}: ${name}: expected ${wanted}, got ${formatPolicyDecision(actual)}`;
  return expected.simulated
    ? `${failure}; simulated: expected ${expected.simulated}, got ${formatPolicyDecision(actual.simulated ?? actual)}`
    : failure;
}

function registerReplay(policy: Command, home: HomePaths): void {
  const command = policy
    .command('replay')
    .description(
      'replay the audit log against a config, and show the calls whose decision would change',
    )
    .argument('<file>', 'the candidate config, or only the parts of one that would change')
    .option('--managed <file>', "a managed config to use, instead of this machine's")
    .option('--json', 'print one JSON object for each call that is listed');
  addLogFilterOptions(command).action(async (file: string, options: ReplayOptions) => {
    const { json, managed, ...filter } = options;
    const config = loadCandidateConfig(file, home.configFile, managed);
    const directory = await loadDirectory(config);
    const totals = { same: 0, changed: 0, unknown: 0 };
    if (existsSync(home.databaseFile)) {
      await withDatabase(home.databaseFile, (database) => {
        for (const record of streamAuditRecords(database, filter, Infinity)) {
          const replayed = replayAuditRecord(record, config, directory);
          if (replayed) {
            totals[replayed.status] += 1;
          }
          if (replayed && replayed.status !== 'same') {
            if (json) {
              printJsonLine(replayed);
            } else {
              printReplayed(replayed);
              printExplanation(explainReplay(record, replayed, config, directory));
            }
          }
        }
      });
    }
    const { same, changed, unknown } = totals;
    const summary = `${countWithNoun(same + changed + unknown, 'call')} replayed: ${changed === 0 ? 'no change' : `${changed} would change`}`;
    (json ? printToStderr : printLine)(
      `${summary}${unknown > 0 ? `, ${unknown} cannot be judged` : ''}.`,
    );
  });
}

function printReplayed(result: ReplayResult): void {
  const { id, time, server, tool, method, before, after, rules, note } = result;
  const now =
    after === null ? 'cannot be judged' : formatPolicyDecision({ decision: after, rules });
  printLine(
    `#${id} ${time} ${server ?? ''} ${tool ?? method ?? ''}: ${before} -> ${now}${note ? `: ${note}` : ''}`,
  );
}

function registerSuggest(policy: Command, home: HomePaths): void {
  const command = policy
    .command('suggest')
    .description('draft a policy that allows only the calls in the audit log');
  addLogFilterOptions(command).action(async (filter: AuditFilter) => {
    if (!existsSync(home.databaseFile)) {
      throw new Error(
        'The log is empty, so there is nothing to draft from. Let an agent work first.',
      );
    }
    printLines(
      await withDatabase(home.databaseFile, (database) =>
        suggestPolicy(streamAuditRecords(database, filter, Infinity)),
      ),
    );
  });
}

function registerVersions(policy: Command, home: HomePaths): void {
  policy
    .command('versions')
    .description('list the versions of the rules that have been in force, newest first')
    .option('--json', 'print one JSON object per line')
    .action(async ({ json }: { json?: boolean }) => {
      const versions = await withVersions(home, (all) => all.list());
      const rows = versions.map(({ version, time }) => ({
        version,
        time: new Date(time).toISOString(),
      }));
      if (json) {
        rows.forEach((row) => printJsonLine(row));
      } else {
        printTable(
          ['VERSION', 'FIRST IN FORCE'],
          rows.map(({ version, time }) => [version.slice(0, 12), time]),
        );
      }
    });

  policy
    .command('show')
    .description("print the rules of one version, such as a record's policyVersion")
    .argument('<version>', 'the version, or its first characters')
    .action(async (version: string) =>
      printLines(await withVersions(home, (all) => all.find(version).rules)),
    );
}

function withVersions<Result>(
  home: HomePaths,
  work: (versions: PolicyVersionStore) => Result,
): Promise<Result> {
  if (!existsSync(home.databaseFile)) {
    throw new Error('No rules have been in force yet. Start the daemon: mcp-firewall serve');
  }
  return withDatabase(home.databaseFile, (database) => work(new PolicyVersionStore(database)));
}
