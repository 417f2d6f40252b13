import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { printable } from '../audit/visible.js';
import { verifyChain, type Fault } from '../audit/verify.js';
import type { Home } from '../home/home.js';
import type { Head } from '../store/chain.js';
import { withDatabase } from '../store/database.js';
import type { Context } from './context.js';

const PROBLEMS: Record<Fault['problem'], string> = {
  altered: 'does not match its hash, so it was edited or moved',
  missing: 'is missing',
};

export function register(program: Command, { home }: Context): void {
  program
    .command('verify')
    .description("check the audit log's hash chain; fails if it is broken")
    .action(() => verify(home));
}

async function verify({ databaseFile }: Home): Promise<void> {
  if (!existsSync(databaseFile)) {
    process.stdout.write(`Nothing to verify: there is no log at ${printable(databaseFile)}.\n`);
    return;
  }
  const { head, fault } = await withDatabase(databaseFile, verifyChain);
  if (fault) {
    throw new Error(describeFault(databaseFile, fault, head));
  }
  const entries = head.id === 1 ? '1 entry' : `${head.id} entries`;
  process.stdout.write(`The audit log is intact: ${entries}.\nHead: ${head.hash}\n`);
}

function describeFault(file: string, fault: Fault, head: Head): string {
  return [
    `The audit log in ${file} is broken: entry ${fault.id} ${PROBLEMS[fault.problem]}.`,
    ...(head.id > 0 ? [`The chain holds up to entry ${head.id}, whose hash is ${head.hash}.`] : []),
    'Keep a copy of the file as evidence, and compare it with a backup.',
  ].join('\n');
}
