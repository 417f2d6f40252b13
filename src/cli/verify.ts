import { existsSync } from 'node:fs';
import { InvalidArgumentError, type Command } from 'commander';
import { lowerPriority } from '../audit/reader/priority.js';
import { printable } from '../audit/visible.js';
import { describeFault, verifyChain, type Fault } from '../audit/verify.js';
import type { Home } from '../home/home.js';
import { ORIGIN, type Head } from '../store/chain.js';
import { withDatabase } from '../store/database.js';
import type { Context } from './context.js';

export function register(program: Command, { home }: Context): void {
  program
    .command('verify')
    .description("check the audit log's hash chain; fails if it is broken")
    .option('--head <id:hash>', 'also require a head that "verify" printed earlier', parseHead)
    .action(({ head }: { head?: Head }) => verify(home, head));
}

async function verify({ databaseFile: file }: Home, saved: Head | undefined): Promise<void> {
  if (!existsSync(file)) {
    if (saved) {
      throw new Error(`There is no log at ${file}, so the one with the saved head is gone.`);
    }
    process.stdout.write(`Nothing to verify: there is no log at ${printable(file)}.\n`);
    return;
  }

  lowerPriority();
  const verdict = await withDatabase(file, (database) => verifyChain(database, saved));
  const { start = ORIGIN, head, fault } = verdict;
  if (fault) {
    throw new Error(describeBreak(file, fault, head));
  }
  // Passing would let a forged removal stand in for any rewriting.
  if (saved && saved.id < start.id) {
    throw new Error(describeOvertaken(saved, start, head));
  }

  const count = head.id - start.id;
  const lines = [
    `The audit log is intact: ${count === 1 ? '1 entry' : `${count} entries`}.`,
    ...(start.id > 0 ? [`Retention has removed the entries up to ${start.id}.`] : []),
    ...(saved ? [`It continues from the saved head, entry ${saved.id}.`] : []),
    `Head: ${formatHead(head)}`,
  ];
  process.stdout.write(`${lines.join('\n')}\n`);
}

function describeBreak(file: string, fault: Fault, head: Head): string {
  // A rewritten chain holds everywhere, and the change may be anywhere before the fault.
  const holds = head.id > 0 && fault.problem !== 'rewritten';
  return [
    `The audit log in ${file} is broken: ${describeFault(fault)}.`,
    ...(holds ? [`The chain holds up to entry ${head.id}, whose hash is ${head.hash}.`] : []),
    'Keep a copy of the file as evidence, and compare it with a backup.',
  ].join('\n');
}

function describeOvertaken(saved: Head, start: Head, head: Head): string {
  return [
    `The saved head, entry ${saved.id}, cannot be checked: retention has removed the entries up to ${start.id}.`,
    `The rest of the chain holds, and its head is ${formatHead(head)}.`,
    'Give a later head, and see that the removals fit your settings: mcp-firewall log retention',
  ].join('\n');
}

function formatHead({ id, hash }: Head): string {
  return `${id}:${hash}`;
}

function parseHead(text: string): Head {
  const [, id, hash] = /^(\d{1,15}):([\da-f]{64})$/.exec(text.trim().toLowerCase()) ?? [];
  if (id === undefined || hash === undefined) {
    throw new InvalidArgumentError('A head is ID:HASH, as "mcp-firewall verify" prints it.');
  }
  return { id: Number(id), hash };
}
