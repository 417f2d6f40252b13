/** What setup has done, so that it can be undone. It holds no secret. */
import { randomBytes, scryptSync } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import type { HomePaths } from '../platform/home/home.js';
import { readFileIfExists } from './settings-file.js';

const fields = z.record(z.string(), z.unknown());

/** The keys that were replaced, and the stretch of text in which they were. */
export const entryBackupSchema = z.object({ fields, removed: z.string(), inserted: z.string() });

const recordSchema = z.object({
  kind: z.enum(['server', 'rules']),
  agent: z.string(),
  file: z.string(),
  isNewFile: z.boolean(),
  path: z.array(z.string()),
  /** With its secrets masked. */
  before: fields,
  after: fields,
  /** One that has secrets is in the keychain, and this is its name. */
  backup: z.union([z.string(), entryBackupSchema]),
});

const journalSchema = z.object({
  version: z.literal(1),
  /** Oldest first. */
  records: z.array(recordSchema),
  /** For each server that setup added: what the agent called it, and a check of its secrets. */
  servers: z.record(z.string(), z.object({ origin: z.string(), fingerprint: z.string() })),
});

export type EntryBackup = z.output<typeof entryBackupSchema>;
export type SetupJournalRecord = z.output<typeof recordSchema>;
export type SetupJournal = z.output<typeof journalSchema>;

export function setupJournalPath(home: HomePaths): string {
  return join(home.directory, 'setup.json');
}

export function readSetupJournal(home: HomePaths): SetupJournal {
  const file = setupJournalPath(home);
  const bytes = readFileIfExists(file);
  try {
    return bytes
      ? journalSchema.parse(JSON.parse(bytes.toString()))
      : { version: 1, records: [], servers: {} };
  } catch (cause) {
    const advice = 'Restore it, or delete it and lose the means to undo earlier runs.';
    throw new Error(`${file} is damaged. ${advice}`, { cause });
  }
}

export function serializeSetupJournal(journal: SetupJournal): Buffer {
  return Buffer.from(`${JSON.stringify(journal, null, 2)}\n`);
}

/** The daemon gives no secret back, so this is how a later run knows the same ones again. */
export function fingerprintSecrets(secrets: Iterable<string>, earlier?: string): string {
  const values = [...secrets];
  if (values.length === 0) {
    return '';
  }
  const salt = earlier?.split(':')[0] ?? randomBytes(16).toString('hex');
  return `${salt}:${scryptSync(JSON.stringify(values), salt, 16).toString('hex')}`;
}

/** All that differs between two texts, as one stretch. */
export function differingText(before: string, after: string): Omit<EntryBackup, 'fields'> {
  const shorter = Math.min(before.length, after.length);
  let start = 0;
  while (start < shorter && before[start] === after[start]) {
    start += 1;
  }
  let tail = 0;
  while (tail < shorter - start && before.at(-1 - tail) === after.at(-1 - tail)) {
    tail += 1;
  }
  const middle = (text: string): string => text.slice(start, text.length - tail);
  return { removed: middle(before), inserted: middle(after) };
}
