import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printJsonLine, printLine, printTable } from './output.js';
import { requireTerminal } from './terminal.js';

export function registerCommand(program: Command, home: HomePaths): void {
  const flows = program.command('flows');

  flows
    .command('list')
    .description("list each agent's latest private and untrusted reads")
    .option('--json', 'print one JSON object for each agent')
    .action(async ({ json }: { json?: boolean }) => {
      const histories = await (await ensureDaemon(home)).request('GET /flows');
      if (json) {
        histories.forEach((history) => printJsonLine(history));
      } else if (histories.length === 0) {
        printLine('No agent has read private or untrusted content recently.');
      } else {
        printTable(
          ['AGENT', 'TIME', 'LABEL', 'SERVER', 'TOOL'],
          histories.flatMap(({ agent, calls }) =>
            calls.map(({ time, label, server, name }) => [agent, time, label, server, name]),
          ),
        );
      }
    });

  flows
    .command('clear')
    .description('forget what an agent has read, once its conversation is over; needs a terminal')
    .argument('<agent>', "the agent's name")
    .action(async (agent: string) => {
      requireTerminal("clear an agent's history");
      await (await ensureDaemon(home)).request('DELETE /flows/:agent', { agent });
      printLine('Cleared.');
    });
}
