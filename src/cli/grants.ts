import type { Command } from 'commander';
import type { HomePaths } from '../platform/home/home.js';
import { ensureDaemon } from './daemon/lifecycle.js';
import { printJsonLine, printLine, printTable } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  const grants = program.command('grants');

  grants
    .command('list')
    .description('list the grants that are in force')
    .option('--json', 'print one JSON object per line')
    .action(async ({ json }: { json?: boolean }) => {
      const list = await (await ensureDaemon(home)).request('GET /grants');
      if (json) {
        list.forEach((grant) => printJsonLine(grant));
      } else if (list.length === 0) {
        printLine('There are no standing grants.');
      } else {
        printTable(
          ['ID', 'AGENT', 'SERVER', 'TOOL', 'PROJECT', 'UNTIL'],
          list.map(({ id, agent, agentVerified, server, tool, method, project, expiresAt }) => [
            id,
            agentVerified ? agent : `${agent}?`,
            server,
            tool ?? method,
            project ?? 'any',
            expiresAt ?? 'you revoke it',
          ]),
        );
      }
    });

  grants
    .command('revoke')
    .description('revoke a grant, so that its calls need approval again')
    .argument('<id>', 'the id from "grants list"')
    .action(async (id: string) => {
      await (await ensureDaemon(home)).request('DELETE /grants/:id', { id });
      printLine('Revoked.');
    });
}
