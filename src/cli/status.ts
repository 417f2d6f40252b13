import type { Command } from 'commander';
import { describeOtlpExport } from '../audit/otlp/status.js';
import { describeRetention } from '../audit/retention/status.js';
import type { DaemonStatus } from '../control/api.js';
import { describeDirectoryStatus } from '../enforcement/directory/status.js';
import { describeDecisionService } from '../enforcement/external/status.js';
import type { HomePaths } from '../platform/home/home.js';
import { askDaemonStatus } from './daemon/lifecycle.js';
import { describeIdentity } from './identity.js';
import { printJsonLine, printLine, printTable } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('status')
    .option('--json', 'print one JSON object')
    .action(async (options: { json?: boolean }) => {
      const status = await askDaemonStatus(home);
      if (!status) {
        throw new Error(
          `The daemon is not running for ${home.directory}. Start it with "mcp-firewall serve".`,
        );
      }
      if (options.json) {
        printJsonLine(status);
      } else {
        printStatus(status);
      }
    });
}

function printStatus(status: DaemonStatus): void {
  const { port, portProblem, configProblem, servers } = status;
  const lines = [
    `MCP Firewall ${status.version} is running (pid ${status.pid}, since ${status.startedAt}).`,
    `Home:        ${status.home}`,
    `HTTP:        ${port === null ? 'off' : `http://127.0.0.1:${port}/mcp/SERVER`}`,
    ...indented(portProblem),
    `Config:      ${configProblem ? 'has an error, so the last good one is in force' : 'loaded'}`,
    ...indented(configProblem),
    ...(status.directory ? [`Directory:   ${describeDirectoryStatus(status.directory)}`] : []),
    ...indented(status.directory?.problem),
    ...(status.identity ? [`Identity:    ${describeIdentity(status.identity)}`] : []),
    ...managedLines(status),
    ...(status.decisions ?? []).flatMap((service) => [
      `Decisions:   ${describeDecisionService(service)}`,
      ...indented(service.problem),
    ]),
    ...(status.shipping ? [`Shipping:    ${describeOtlpExport(status.shipping)}`] : []),
    ...indented(status.shipping?.problem),
    ...(status.retention ? [`Retention:   ${describeRetention(status.retention)}`] : []),
    ...indented(status.retention?.problem),
    ...(status.auditProblem
      ? ['Audit log:   the last write failed; a call that cannot be recorded is refused']
      : []),
    ...indented(status.auditProblem),
    `Calls:       ${status.isBlocked ? 'all blocked, until "mcp-firewall unblock"' : `${status.approvals} waiting for approval`}`,
    ...(status.consents > 0
      ? [`Sign-ins:    ${status.consents} waiting; see "mcp-firewall agents requests"`]
      : []),
    `Connections: ${status.connections}`,
  ];
  lines.forEach(printLine);
  if (servers.length > 0) {
    printLine('');
    printTable(
      ['SERVER', 'CONNECTIONS', 'PROBLEM'],
      servers.map((server) => [server.name, String(server.connections), server.problem ?? '']),
    );
  }
}

function managedLines({ managedFiles, managedProblem }: DaemonStatus): string[] {
  if (managedProblem !== undefined) {
    return ['Managed:     unusable, so every call is refused', ...indented(managedProblem)];
  }
  return managedFiles.map((file) => `Managed:     ${file}`);
}

function indented(problem: string | undefined): string[] {
  return problem?.split('\n').map((line) => `  ${line}`) ?? [];
}
