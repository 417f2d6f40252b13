import { randomUUID } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { addServer } from '../config/edit.js';
import { withEditLock } from '../config/edit-lock.js';
import { loadConfig } from '../config/load.js';
import { ensureHome } from '../home/home.js';
import { isSame, readIfThere } from './agent-file.js';
import { findSecrets, masked } from './find-secrets.js';
import { fieldsAt, pick } from './formats/format.js';
import {
  fingerprintOf,
  journalBytes,
  journalFile,
  readJournal,
  stretchBetween,
  type Backup,
  type Journal,
  type JournalRecord,
} from './journal.js';
import { ensureConfig } from './new-config.js';
import { needsKeychain, type Change, type Plan } from './plan.js';
import { keepCopy } from './stable-copy.js';
import { changedMeanwhile, Drafts, Transaction } from './transaction.js';

/** The daemon's keychain. */
export interface SecretStore {
  setSecret(name: string, value: string): Promise<void>;
  removeSecret(name: string): Promise<void>;
}

/** The agents' files come last, so that a crash leaves no entry that leads nowhere. */
export async function applyPlan(plan: Plan, store: SecretStore): Promise<void> {
  const { home } = plan;
  await Transaction.run(async (transaction) => {
    ensureHome(home);
    for (const path of keepCopy(plan.running, plan.stable)) {
      transaction.onFailure(() => rmSync(path, { recursive: true, force: true }));
    }
    const secrets = new Map(plan.servers.flatMap((server) => [...server.secrets]));
    const drafts = new Drafts();
    const records = plan.changes.flatMap((change) => draft(change, drafts, plan, secrets));

    refuseTakenNames(plan);
    for (const [name, value] of secrets) {
      await store.setSecret(name, value);
      transaction.onFailure(() => isInUse(plan, name) || store.removeSecret(name));
    }

    withEditLock(journalFile(home), () => {
      refuseTakenNames(plan);
      const journal = extend(readJournal(home), plan, records);
      transaction.remember(home.configFile);
      ensureConfig(home);
      plan.servers.forEach(({ name, fields }) => addServer(home.configFile, name, fields));
      transaction.write(journalFile(home), journalBytes(journal));
      drafts.save(transaction);
    });
  });
}

/** Makes the change in the file as it is now. A backup that has secrets is added to `secrets`. */
function draft(
  { kind, before, ...change }: Change,
  drafts: Drafts,
  plan: Plan,
  secrets: Map<string, string>,
): JournalRecord[] {
  const { path, after } = change;
  const file = drafts.get(change.file);
  if (!isSame(pick(fieldsAt(file.values, path), Object.keys({ ...before, ...after })), before)) {
    throw changedMeanwhile(change.file);
  }
  const edited = file.withFields(path, before, after);
  drafts.set(edited);
  if (kind === 'repair') {
    return [];
  }

  const shown = fieldsAt(masked(before));
  let backup: JournalRecord['backup'] = {
    fields: before,
    ...stretchBetween(file.text, edited.text),
  };
  if (kind === 'server' && needsKeychain(plan) && (!isSame(shown, before) || isTelling(backup))) {
    const name = `setup-undo.${randomUUID()}`;
    secrets.set(name, JSON.stringify(backup));
    backup = name;
  } else if (kind === 'server' && isTelling(backup)) {
    // With no keychain, the entry comes back by its values, and not letter for letter.
    backup = { fields: before, removed: '', inserted: '' };
  }
  const isNewFile = !existsSync(change.file);
  return [{ ...change, kind, path: [...path], isNewFile, before: shown, backup }];
}

/** The stretch may take in a comment with an old key, or part of another entry. */
function isTelling({ removed }: Backup): boolean {
  return findSecrets('', ` ${removed.replace(/ *= */g, '=')}`).length > 0;
}

function extend(journal: Journal, plan: Plan, records: JournalRecord[]): Journal {
  const servers = plan.servers.map(
    ({ name, origin, secrets }) =>
      [name, { origin, fingerprint: fingerprintOf(secrets.values()) }] as const,
  );
  return {
    ...journal,
    records: [...journal.records, ...records],
    servers: { ...journal.servers, ...Object.fromEntries(servers) },
  };
}

/** Another run may have got there first. Its secrets have the same names, and must stay. */
function refuseTakenNames({ home, servers }: Plan): void {
  const taken = existsSync(home.configFile) && loadConfig(home.configFile).config.servers;
  if (taken && servers.some(({ name }) => taken.has(name))) {
    throw changedMeanwhile(home.configFile);
  }
}

function isInUse({ home }: Plan, secret: string): boolean {
  return readIfThere(home.configFile)?.includes(`\${secret:${secret}}`) ?? false;
}
