/** Restores the agents' original entries. The servers and their secrets stay in the firewall. */
import { lstatSync } from 'node:fs';
import { withEditLock } from '../config/edit-lock.js';
import { ConfigError } from '../config/error.js';
import type { HomePaths } from '../platform/home/home.js';
import {
  arrayAt,
  isObject,
  objectAt,
  parseJsonOrUndefined,
  type JsonObject,
} from '../platform/json/values.js';
import { requireAgentAdapter } from './agents/table.js';
import type { SetupSecretStore } from './apply.js';
import { pickKeys } from './formats/format.js';
import { spliceText } from './formats/splice.js';
import {
  entryBackupSchema,
  readSetupJournal,
  serializeSetupJournal,
  setupJournalPath,
  type AgentEntryBackup,
  type SetupUndoEntry,
} from './journal.js';
import { isSameData, type AgentSettingsFile } from './settings-file.js';
import { parseShimCommand } from './shim-command.js';
import { AgentSettingsDrafts, FileTransaction } from './transaction.js';

/** The variable that the shim's command may have been given, then or by a later repair. */
const SHIM_VARIABLE = 'MCP_FIREWALL_HOME';

export interface SetupUndoPlan {
  /** Newest first. */
  readonly restored: SetupUndoEntry[];
  /** Entries that have since been removed, or that lead to the firewall no more. */
  readonly outdated: SetupUndoEntry[];
  readonly problems: string[];
}

interface Keychain extends Pick<SetupSecretStore, 'removeSecret'> {
  getSecret(name: string): Promise<string>;
}

export function planSetupUndo(
  home: HomePaths,
  agent: string | undefined,
  drafts = new AgentSettingsDrafts(),
): SetupUndoPlan {
  const only = agent === undefined ? undefined : requireAgentAdapter(agent).name;
  const plan: SetupUndoPlan = { restored: [], outdated: [], problems: [] };
  for (const record of readSetupJournal(home).records.toReversed()) {
    if (record.agent !== (only ?? record.agent)) {
      continue;
    }
    try {
      const current = objectAt(drafts.get(record.file).values, ...record.path);
      (isApplied(record, current, plan.restored) ? plan.restored : plan.outdated).push(record);
    } catch (error) {
      if (!(error instanceof ConfigError)) {
        throw error;
      }
      plan.problems.push(...(plan.problems.includes(error.message) ? [] : [error.message]));
    }
  }
  return plan;
}

export function hasKeychainBackups({ restored, outdated }: SetupUndoPlan): boolean {
  return [...restored, ...outdated].some(({ backup }) => typeof backup === 'string');
}

/** With backups in the keychain, only the daemon can do this, since its API returns no secret. */
export async function undoSetup(
  home: HomePaths,
  agent?: string,
  keychain?: Keychain,
): Promise<void> {
  const drafts = new AgentSettingsDrafts();
  const { restored, outdated } = planSetupUndo(home, agent, drafts);
  const settled = [...restored, ...outdated];
  if (settled.length === 0) {
    return;
  }
  await FileTransaction.run(async (transaction) => {
    for (const record of restored) {
      drafts.set(restore(drafts.get(record.file), record, await backupOf(record, keychain)));
    }
    withEditLock(setupJournalPath(home), () => {
      drafts.save(transaction);
      for (const { file } of restored.filter(({ isNewFile }) => isNewFile)) {
        if (drafts.get(file).text === '' && lstatSync(file).isFile()) {
          transaction.write(file, undefined);
        }
      }
      const journal = readSetupJournal(home);
      const records = journal.records.filter(
        (one) => !settled.some((other) => isSameData(one, other)),
      );
      transaction.write(setupJournalPath(home), serializeSetupJournal({ ...journal, records }));
    });
  });
  for (const { backup } of settled) {
    if (typeof backup === 'string') {
      // One that is left over does no harm, and the undo is done.
      await keychain?.removeSecret(backup).catch(() => undefined);
    }
  }
}

/** An entry that was adopted twice, as after an agent wrote its old list back, has two records. */
function isApplied(record: SetupUndoEntry, current: JsonObject, newer: SetupUndoEntry[]): boolean {
  if (record.kind === 'rules') {
    return !isSameData(withoutAdded(record.before, record.after, current), current);
  }
  const isRepeated = newer.some(({ file, path }) =>
    isSameData([file, path], [record.file, record.path]),
  );
  return parseShimCommand(current) !== undefined && !isRepeated;
}

async function backupOf(
  { file, backup }: SetupUndoEntry,
  keychain?: Keychain,
): Promise<AgentEntryBackup> {
  if (typeof backup !== 'string') {
    return backup;
  }
  if (!keychain) {
    throw new Error('The backup is in the keychain, which only the daemon reads.');
  }
  const text = await keychain.getSecret(backup);
  const { data } = entryBackupSchema.safeParse(parseJsonOrUndefined(text));
  if (!data) {
    throw new Error(
      `The keychain's backup of an entry in ${file} is damaged. Put that entry back by hand, and undo again.`,
    );
  }
  return data;
}

/** Restores the exact text if the entry is as setup left it, and otherwise restores key by key. */
function restore(
  file: AgentSettingsFile,
  record: SetupUndoEntry,
  backup: AgentEntryBackup,
): AgentSettingsFile {
  const { kind, path, after } = record;
  const keys =
    kind === 'server' ? requireAgentAdapter(record.agent).launchKeys : Object.keys(after);
  const current = pickKeys(objectAt(file.values, ...path), keys);
  const wanted =
    kind === 'server'
      ? withAdditions(backup.fields, after, current)
      : objectAt(withoutAdded(backup.fields, after, current));

  const { removed, inserted } = backup;
  for (let at = file.text.indexOf(inserted); inserted !== '' && at >= 0;) {
    const attempt = tryText(file, spliceText(file.text, [at, at + inserted.length], removed));
    if (attempt?.differsOnlyBy(file, path, current, wanted)) {
      return attempt;
    }
    at = file.text.indexOf(inserted, at + 1);
  }
  return file.withFields(path, current, wanted);
}

function tryText(file: AgentSettingsFile, text: string): AgentSettingsFile | undefined {
  try {
    return file.withText(text);
  } catch {
    return undefined;
  }
}

/** Arguments at the end, and variables, that the user has added since were meant for the server. */
function withAdditions(original: JsonObject, after: JsonObject, current: JsonObject): JsonObject {
  if (!('command' in original)) {
    return original;
  }
  const [written, now] = [arrayAt(after.args), arrayAt(current.args)];
  const args = isSameData(now.slice(0, written.length), written) ? now.slice(written.length) : [];
  const env = Object.entries(objectAt(current.env)).filter(([name]) => name !== SHIM_VARIABLE);
  return {
    ...original,
    ...(args.length > 0 && { args: [...arrayAt(original.args), ...args] }),
    ...(env.length > 0 && { env: { ...objectAt(original.env), ...Object.fromEntries(env) } }),
  };
}

/** `current`, less the items that `after` has and `before` had not. */
function withoutAdded(before: unknown, after: unknown, current: unknown): unknown {
  if (isSameData(after, current)) {
    return before;
  }
  if (Array.isArray(after) && Array.isArray(current)) {
    return current.filter((item) => !after.includes(item) || [before].flat().includes(item));
  }
  if (!isObject(after) || !isObject(current)) {
    return current;
  }
  const pairs = Object.entries(current)
    .map(([key, value]) => [key, withoutAdded(objectAt(before)[key], after[key], value)] as const)
    .filter(([, value]) => value !== undefined);
  return Object.fromEntries(pairs);
}
