import { existsSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { messageOf } from '../platform/errors.js';
import { AgentSettingsFile, readFileIfExists } from './settings-file.js';

/** Several writes that either all happen, or are all rolled back. */
export class FileTransaction {
  private readonly undoes: (() => unknown)[] = [];

  static async run<Result>(
    work: (transaction: FileTransaction) => Promise<Result>,
  ): Promise<Result> {
    const transaction = new FileTransaction();
    try {
      return await work(transaction);
    } catch (cause) {
      const failures = await transaction.rollBack();
      const outcome =
        failures.length === 0
          ? 'Nothing was changed.'
          : `Some changes could not be undone: ${failures.join(' ')}`;
      throw new Error(`${messageOf(cause)}\n${outcome}`, { cause });
    }
  }

  onFailure(undo: () => unknown): void {
    this.undoes.push(undo);
  }

  /** Saves a file for rollback, before something other than `write` changes it. */
  remember(path: string): void {
    const bytes = readFileIfExists(path);
    this.onFailure(() => put(path, bytes));
  }

  /** `undefined` removes the file. */
  write(path: string, bytes: Buffer | undefined): void {
    const earlier = readFileIfExists(path);
    put(path, bytes);
    this.onFailure(() => put(path, earlier));
  }

  private async rollBack(): Promise<string[]> {
    const failures = [];
    for (const undo of this.undoes.toReversed()) {
      try {
        await undo();
      } catch (error) {
        failures.push(messageOf(error));
      }
    }
    return failures;
  }
}

/** Agents' files while they are edited. Two names of one file share its edits. */
export class AgentSettingsDrafts {
  private readonly files = new Map<
    string,
    { read: Buffer | undefined; draft: AgentSettingsFile }
  >();

  get(path: string): AgentSettingsFile {
    const real = existsSync(path) ? realpathSync(path) : path;
    const file = this.files.get(real) ?? {
      read: readFileIfExists(real),
      draft: AgentSettingsFile.read(real),
    };
    this.files.set(real, file);
    return file.draft;
  }

  set(draft: AgentSettingsFile): void {
    this.files.set(draft.path, { read: this.files.get(draft.path)?.read, draft });
  }

  /** A running agent may have saved its file meanwhile, and must not lose that. */
  save(transaction: FileTransaction): void {
    for (const [path, { read = Buffer.alloc(0), draft }] of this.files) {
      if (!read.equals(readFileIfExists(path) ?? Buffer.alloc(0))) {
        throw concurrentChangeError(path);
      }
      if (!read.equals(draft.bytes)) {
        transaction.write(path, draft.bytes);
      }
    }
  }
}

export function concurrentChangeError(path: string): Error {
  return new Error(`${path} has changed since setup read it. Run setup again.`);
}

/** Follows a link, and keeps the mode and the owner. */
function put(path: string, bytes: Buffer | undefined): void {
  if (bytes) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileAtomic.sync(path, bytes, existsSync(path) ? {} : { mode: 0o600 });
  } else {
    rmSync(path, { force: true });
  }
}
