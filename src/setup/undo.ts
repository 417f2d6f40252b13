/** Gives agents their entries back. The servers and their secrets stay in the firewall. */
import { lstatSync } from 'node:fs';
import { withEditLock } from '../config/edit-lock.js';
import { ConfigError } from '../config/error.js';
import { parseJson } from '../credentials/parse-json.js';
import type { Home } from '../home/home.js';
import { isMapping } from '../policy/syntax/shapes.js';
import { isSame, type AgentFile } from './agent-file.js';
import { agentNamed } from './agents/table.js';
import type { SecretStore } from './apply.js';
import { fieldsAt, pick, type Fields } from './formats/format.js';
import { splice } from './formats/splice.js';
import {
  backupSchema,
  journalBytes,
  journalFile,
  readJournal,
  type Backup,
  type JournalRecord,
} from './journal.js';
import { shimIn } from './shim-command.js';
import { Drafts, Transaction } from './transaction.js';

/** The variables that the shim's command may have been given, then or by a later repair. */
const SHIM_VARIABLES = ['MCP_FIREWALL_HOME'];

export interface UndoPlan {
  /** Newest first. */
  readonly restored: JournalRecord[];
  /** Entries that have since been removed, or that lead to the firewall no more. */
  readonly outdated: JournalRecord[];
  readonly problems: string[];
}

export interface SecretSource extends Pick<SecretStore, 'removeSecret'> {
  getSecret(name: string): Promise<string>;
}

export function planUndo(home: Home, agent: string | undefined, drafts = new Drafts()): UndoPlan {
  const only = agent === undefined ? undefined : agentNamed(agent).name;
  const plan: UndoPlan = { restored: [], outdated: [], problems: [] };
  for (const record of readJournal(home).records.toReversed()) {
    if (record.agent !== (only ?? record.agent)) {
      continue;
    }
    try {
      const current = fieldsAt(drafts.get(record.file).values, record.path);
      (isInForce(record, current, plan.restored) ? plan.restored : plan.outdated).push(record);
    } catch (error) {
      if (!(error instanceof ConfigError)) {
        throw error;
      }
      plan.problems.push(...(plan.problems.includes(error.message) ? [] : [error.message]));
    }
  }
  return plan;
}

export function hasSealedBackups({ restored, outdated }: UndoPlan): boolean {
  return [...restored, ...outdated].some(({ backup }) => typeof backup === 'string');
}

/** With sealed backups, only the daemon can do this: no secret leaves it by its API. */
export async function undo(home: Home, agent?: string, keychain?: SecretSource): Promise<void> {
  const drafts = new Drafts();
  const { restored, outdated } = planUndo(home, agent, drafts);
  const settled = [...restored, ...outdated];
  if (settled.length === 0) {
    return;
  }
  await Transaction.run(async (transaction) => {
    for (const record of restored) {
      drafts.set(restore(drafts.get(record.file), record, await backupOf(record, keychain)));
    }
    withEditLock(journalFile(home), () => {
      drafts.save(transaction);
      for (const { file } of restored.filter(({ isNewFile }) => isNewFile)) {
        if (drafts.get(file).text === '' && lstatSync(file).isFile()) {
          transaction.write(file, undefined);
        }
      }
      const journal = readJournal(home);
      const records = journal.records.filter((one) => !settled.some((other) => isSame(one, other)));
      transaction.write(journalFile(home), journalBytes({ ...journal, records }));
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
function isInForce(record: JournalRecord, current: Fields, newer: JournalRecord[]): boolean {
  if (record.kind === 'rules') {
    return !isSame(withoutAdded(record.before, record.after, current), current);
  }
  const isRepeated = newer.some(({ file, path }) =>
    isSame([file, path], [record.file, record.path]),
  );
  return shimIn(current) !== undefined && !isRepeated;
}

async function backupOf({ file, backup }: JournalRecord, keychain?: SecretSource): Promise<Backup> {
  if (typeof backup !== 'string') {
    return backup;
  }
  if (!keychain) {
    throw new Error('The backup is in the keychain, which only the daemon reads.');
  }
  const { data } = backupSchema.safeParse(parseJson(await keychain.getSecret(backup)));
  if (!data) {
    throw new Error(
      `The keychain's backup of an entry in ${file} is damaged. Put that entry back by hand, and undo again.`,
    );
  }
  return data;
}

/** Letter for letter where the entry's text is as setup left it, and otherwise key by key. */
function restore(file: AgentFile, record: JournalRecord, backup: Backup): AgentFile {
  const { kind, path, after } = record;
  const keys = kind === 'server' ? agentNamed(record.agent).launchKeys : Object.keys(after);
  const current = pick(fieldsAt(file.values, path), keys);
  const wanted =
    kind === 'server'
      ? withLaterVariables(withLaterArguments(backup.fields, after, current), current)
      : fieldsAt(withoutAdded(backup.fields, after, current));

  const { removed, inserted } = backup;
  for (let at = file.text.indexOf(inserted); inserted !== '' && at >= 0;) {
    const attempt = tryText(file, splice(file.text, [at, at + inserted.length], removed));
    if (attempt?.follows(file, path, current, wanted)) {
      return attempt;
    }
    at = file.text.indexOf(inserted, at + 1);
  }
  return file.withFields(path, current, wanted);
}

function tryText(file: AgentFile, text: string): AgentFile | undefined {
  try {
    return file.withText(text);
  } catch {
    return undefined;
  }
}

/** Arguments that the person has put at the end since were meant for the server. */
function withLaterArguments(original: Fields, after: Fields, current: Fields): Fields {
  const argumentsOf = ({ args }: Fields): unknown[] => (Array.isArray(args) ? args : []);
  const [written, now] = [argumentsOf(after), argumentsOf(current)];
  const isExtended = now.length > written.length && isSame(now.slice(0, written.length), written);
  return isExtended && 'command' in original
    ? { ...original, args: [...argumentsOf(original), ...now.slice(written.length)] }
    : original;
}

/** Variables that the person has added to the entry since were meant for the server. */
function withLaterVariables(original: Fields, current: Fields): Fields {
  const added = Object.entries(fieldsAt(current.env)).filter(
    ([name]) => !SHIM_VARIABLES.includes(name),
  );
  return added.length > 0 && 'command' in original
    ? { ...original, env: { ...fieldsAt(original.env), ...Object.fromEntries(added) } }
    : original;
}

/** `current`, less the items that `after` has and `before` had not. */
function withoutAdded(before: unknown, after: unknown, current: unknown): unknown {
  if (isSame(after, current)) {
    return before;
  }
  if (Array.isArray(after) && Array.isArray(current)) {
    return current.filter((item) => !after.includes(item) || [before].flat().includes(item));
  }
  if (!isMapping(after) || !isMapping(current)) {
    return current;
  }
  const pairs = Object.entries(current)
    .map(([key, value]) => [key, withoutAdded(fieldsAt(before)[key], after[key], value)] as const)
    .filter(([, value]) => value !== undefined);
  return Object.fromEntries(pairs);
}
