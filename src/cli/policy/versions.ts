import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { PolicyVersionStore } from '../../enforcement/policy-testing/versions.js';
import { withDatabase } from '../../platform/database/database.js';
import type { HomePaths } from '../../platform/home/home.js';
import type { CommandContext } from '../context.js';
import { printJsonLine, printLines, printTable } from '../output.js';

export function registerPolicyVersions(policy: Command, { home }: CommandContext): void {
  policy
    .command('versions')
    .description('list the versions of the rules that have been in force, newest first')
    .option('--json', 'print one JSON object per line')
    .action(async ({ json }: { json?: boolean }) => {
      const versions = await read(home, (all) => all.list());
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
    .argument('<version>', 'its first characters are enough')
    .action(async (version: string) =>
      printLines(await read(home, (all) => all.find(version).rules)),
    );
}

function read<Result>(
  home: HomePaths,
  work: (versions: PolicyVersionStore) => Result,
): Promise<Result> {
  if (!existsSync(home.databaseFile)) {
    throw new Error('No rules have been in force yet. Start the daemon: mcp-firewall serve');
  }
  return withDatabase(home.databaseFile, (database) => work(new PolicyVersionStore(database)));
}
