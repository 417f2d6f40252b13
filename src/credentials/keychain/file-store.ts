import { lstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import writeFileAtomic from 'write-file-atomic';
import { messageOf } from '../../platform/errors.js';
import {
  deriveKeychainFileKey,
  parseKeychainFile,
  encryptKeychainFile,
  decryptKeychainFile,
  type KeychainFileKey,
} from './file-cipher.js';
import { KeychainError } from './keychain.js';
import { readKeychainPassphrase } from './passphrase.js';
import type { KeychainEntries, KeychainStore } from './queued-keychain.js';

/** An encrypted file. It is opened before each write, so one that cannot be opened is left alone. */
export class FileKeychainStore implements KeychainStore {
  /** Deriving a key is slow by design. */
  private derived: { readonly passphrase: string; readonly key: KeychainFileKey } | undefined;

  constructor(
    private readonly file: string,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  use<Result>(work: (entries: KeychainEntries) => Promise<Result>): Promise<Result> {
    return work({
      get: async (name) => (await this.open()).values.get(name),
      set: async (name, value) => {
        const { values, key } = await this.open();
        await this.write(encryptKeychainFile(values.set(name, value), key));
      },
      delete: async (name) => {
        const { values, key } = await this.open();
        const existed = values.delete(name);
        if (existed) {
          await this.write(encryptKeychainFile(values, key));
        }
        return existed;
      },
    });
  }

  private async open(): Promise<{ values: Map<string, string>; key: KeychainFileKey }> {
    const passphrase = await readKeychainPassphrase(this.environment);
    const text = await this.read();
    if (text === undefined) {
      return { values: new Map(), key: await this.keyFor(passphrase) };
    }
    const sealed = parseKeychainFile(this.file, text);
    const key = await this.keyFor(passphrase, sealed.salt);
    return { values: decryptKeychainFile(this.file, sealed, key), key };
  }

  private async keyFor(passphrase: string, salt?: Buffer): Promise<KeychainFileKey> {
    if (this.derived?.passphrase !== passphrase || (salt && !salt.equals(this.derived.key.salt))) {
      this.derived = { passphrase, key: await deriveKeychainFileKey(passphrase, salt) };
    }
    return this.derived.key;
  }

  private async read(): Promise<string | undefined> {
    try {
      // A link that leads nowhere is not an absent file: its disk may not be mounted yet.
      const exists = lstatSync(this.file, { throwIfNoEntry: false }) !== undefined;
      return exists ? await readFile(this.file, 'utf8') : undefined;
    } catch (error) {
      throw new KeychainError(
        `Cannot read ${this.file} (${messageOf(error)}). Check that it is a file that you may read.`,
      );
    }
  }

  private async write(text: string): Promise<void> {
    try {
      await writeFileAtomic(this.file, text, { mode: 0o600 });
    } catch (error) {
      throw new KeychainError(
        `Cannot write ${this.file} (${messageOf(error)}). Check its folder and the free space.`,
      );
    }
  }
}
