/** What setup has done, so that it can be undone. It holds no secret. */
import { randomBytes, scryptSync } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import type { HomePaths } from '../platform/home/home.js';
import { readFileIfExists } from './settings-file.js';

const fields = z.record(z.string(), z.unknown());

/** The keys that were replaced, and the text that was removed and inserted. */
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

export type AgentEntryBackup = z.output<typeof entryBackupSchema>;
export type SetupUndoEntry = z.output<typeof recordSchema>;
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
    const advice =
      'Restore it from a backup, or delete it. Without it, earlier runs of setup cannot be undone.';
    throw new Error(`${file} is damaged. ${advice}`, { cause });
  }
}

export function serializeSetupJournal(journal: SetupJournal): Buffer {
  return Buffer.from(`${JSON.stringify(journal, null, 2)}\n`);
}

/** A salted hash, by which a later run recognises the same secrets. The daemon never returns one. */
export function fingerprintSecrets(secrets: Iterable<string>, earlier?: string): string {
  const values = [...secrets];
  if (values.length === 0) {
    return '';
  }
  const salt = earlier?.split(':')[0] ?? randomBytes(16).toString('hex');
  return `${salt}:${scryptSync(JSON.stringify(values), salt, 16).toString('hex')}`;
}
