import { randomUUID } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { withEditLock } from '../config/edit-lock.js';
import { addServerToConfig } from '../config/edit.js';
import { createConfigIfMissing } from '../config/first-config.js';
import { loadConfig } from '../config/load.js';
import { ensureHome } from '../platform/home/home.js';
import { objectAt } from '../platform/json/values.js';
import { findSecretRanges, maskSecretSettings } from './find-secrets.js';
import { pickKeys } from './formats/format.js';
import {
  fingerprintSecrets,
  readSetupJournal,
  serializeSetupJournal,
  setupJournalPath,
  type AgentEntryBackup,
  type SetupJournal,
  type SetupUndoEntry,
} from './journal.js';
import { planNeedsKeychain, type SetupPlan } from './plan.js';
import { isSameData, readFileIfExists, type SettingsChange } from './settings-file.js';
import { copyInstallation } from './shim-command.js';
import { concurrentChangeError, FileTransaction, AgentSettingsDrafts } from './transaction.js';

/** The daemon's keychain. */
export interface SetupSecretStore {
  setSecret(name: string, value: string): Promise<void>;
  removeSecret(name: string): Promise<void>;
}

/** The agents' files come last, so that a crash leaves no entry for a server that does not exist. */
export async function applySetupPlan(plan: SetupPlan, store: SetupSecretStore): Promise<void> {
  const { home } = plan;
  await FileTransaction.run(async (transaction) => {
    ensureHome(home);
    for (const path of copyInstallation(plan.running, plan.stable)) {
      transaction.onFailure(() => rmSync(path, { recursive: true, force: true }));
    }
    const secrets = new Map(plan.servers.flatMap((server) => [...server.secrets]));
    const drafts = new AgentSettingsDrafts();
    const records = plan.changes.flatMap((change) => draft(change, drafts, plan, secrets));

    refuseTakenNames(plan);
    for (const [name, value] of secrets) {
      await store.setSecret(name, value);
      transaction.onFailure(() => isInUse(plan, name) || store.removeSecret(name));
    }

    withEditLock(setupJournalPath(home), () => {
      refuseTakenNames(plan);
      const journal = extend(readSetupJournal(home), plan, records);
      transaction.remember(home.configFile);
      createConfigIfMissing(home);
      plan.servers.forEach(({ name, fields }) => addServerToConfig(home.configFile, name, fields));
      transaction.write(setupJournalPath(home), serializeSetupJournal(journal));
      drafts.save(transaction);
    });
  });
}

/** Makes the change in the file as it is now. A backup that has secrets is added to `secrets`. */
function draft(
  { kind, before, ...change }: SettingsChange,
  drafts: AgentSettingsDrafts,
  plan: SetupPlan,
  secrets: Map<string, string>,
): SetupUndoEntry[] {
  const { path, after } = change;
  const file = drafts.get(change.file);
  const current = pickKeys(objectAt(file.values, ...path), Object.keys({ ...before, ...after }));
  if (!isSameData(current, before)) {
    throw concurrentChangeError(change.file);
  }
  const edited = file.withFields(path, before, after);
  drafts.set(edited);
  if (kind === 'repair') {
    return [];
  }

  const shown = objectAt(maskSecretSettings(before));
  const difference = differingText(file.text, edited.text);
  let backup: SetupUndoEntry['backup'] = { fields: before, ...difference };
  const canUseKeychain = kind === 'server' && planNeedsKeychain(plan);
  if (canUseKeychain && (!isSameData(shown, before) || mayContainSecret(backup))) {
    const name = `setup-undo.${randomUUID()}`;
    secrets.set(name, JSON.stringify(backup));
    backup = name;
  } else if (kind === 'server' && mayContainSecret(backup)) {
    // With no keychain, the entry is restored from its values, not from its exact text.
    backup = { fields: before, removed: '', inserted: '' };
  }
  const isNewFile = !existsSync(change.file);
  return [{ ...change, kind, path: [...path], isNewFile, before: shown, backup }];
}

/** The replaced text may include a comment with an old key, or part of another entry. */
function mayContainSecret({ removed }: AgentEntryBackup): boolean {
  return findSecretRanges('', ` ${removed.replace(/ *= */g, '=')}`).length > 0;
}

function extend(journal: SetupJournal, plan: SetupPlan, records: SetupUndoEntry[]): SetupJournal {
  const servers = plan.servers.map(
    ({ name, origin, secrets }) =>
      [name, { origin, fingerprint: fingerprintSecrets(secrets.values()) }] as const,
  );
  return {
    ...journal,
    records: [...journal.records, ...records],
    servers: { ...journal.servers, ...Object.fromEntries(servers) },
  };
}

/** Another run may have got there first. Its secrets have the same names, and must stay. */
function refuseTakenNames({ home, servers }: SetupPlan): void {
  const taken = existsSync(home.configFile) && loadConfig(home.configFile).config.servers;
  if (taken && servers.some(({ name }) => taken.has(name))) {
    throw concurrentChangeError(home.configFile);
  }
}

function isInUse({ home }: SetupPlan, secret: string): boolean {
  return readFileIfExists(home.configFile)?.includes(`\${secret:${secret}}`) ?? false;
}

/** The one span that covers every difference between two texts. */
function differingText(before: string, after: string): Omit<AgentEntryBackup, 'fields'> {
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
