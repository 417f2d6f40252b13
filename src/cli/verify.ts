import { existsSync } from 'node:fs';
import { InvalidArgumentError, type Command } from 'commander';
import { lowerProcessPriority } from '../audit/reader/reader.js';
import { describeChainFault, verifyAuditChain, type ChainFault } from '../audit/verify.js';
import { AUDIT_CHAIN_ORIGIN, type ChainPosition } from '../platform/database/audit-chain.js';
import { withDatabase } from '../platform/database/database.js';
import type { HomePaths } from '../platform/home/home.js';
import { countWithNoun } from '../platform/plural.js';
import { printLine } from './output.js';

export function registerCommand(program: Command, home: HomePaths): void {
  program
    .command('verify')
    .option(
      '--head <id:hash>',
      'also check against a chain head (ID:HASH) that "verify" printed earlier',
      parseHead,
    )
    .action(({ head }: { head?: ChainPosition }) => verify(home.databaseFile, head));
}

async function verify(file: string, saved: ChainPosition | undefined): Promise<void> {
  if (!existsSync(file)) {
    if (saved) {
      throw new Error(
        `There is no log at ${file}, so the log that the saved head came from is gone.`,
      );
    }
    printLine(`Nothing to verify: there is no log at ${file}.`);
    return;
  }

  lowerProcessPriority();
  const result = await withDatabase(file, (database) => verifyAuditChain(database, saved));
  const { start = AUDIT_CHAIN_ORIGIN, head, fault } = result;
  if (fault) {
    throw new Error(describeBreak(file, fault, head));
  }
  // If this passed, an attacker could hide a rewritten log behind a forged retention record.
  if (saved && saved.id < start.id) {
    throw new Error(describePrunedHead(saved, start, head));
  }

  const count = head.id - start.id;
  const lines = [
    `The audit log is intact: ${countWithNoun(count, 'entry', 'entries')}.`,
    ...(start.id > 0 ? [`Retention has removed the entries up to ${start.id}.`] : []),
    ...(saved ? [`It continues from the saved head, entry ${saved.id}.`] : []),
    `Head: ${formatHead(head)}`,
  ];
  lines.forEach(printLine);
}

function describeBreak(file: string, fault: ChainFault, head: ChainPosition): string {
  // In a rewritten chain every link is valid, so the change may be anywhere before the fault.
  const holds = head.id > 0 && fault.problem !== 'rewritten';
  return [
    `The audit log in ${file} is broken: ${describeChainFault(fault)}.`,
    ...(holds ? [`The chain holds up to entry ${head.id}, whose hash is ${head.hash}.`] : []),
    'Keep a copy of the file as evidence, and compare it with a backup.',
  ].join('\n');
}

function describePrunedHead(
  saved: ChainPosition,
  start: ChainPosition,
  head: ChainPosition,
): string {
  return [
    `The saved head, entry ${saved.id}, cannot be checked: retention has removed the entries up to ${start.id}.`,
    `The rest of the chain holds, and its head is ${formatHead(head)}.`,
    'Give a later head. To check that the removals match your retention settings, run: mcp-firewall log retention',
  ].join('\n');
}

function formatHead({ id, hash }: ChainPosition): string {
  return `${id}:${hash}`;
}

function parseHead(text: string): ChainPosition {
  const [, id, hash] = /^(\d{1,15}):([\da-f]{64})$/.exec(text.trim().toLowerCase()) ?? [];
  if (id === undefined || hash === undefined) {
    throw new InvalidArgumentError('A head is ID:HASH, as "mcp-firewall verify" prints it.');
  }
  return { id: Number(id), hash };
}
