/** The format of the encrypted file. docs/credentials.md promises this to users. */
import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { lstatSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import writeFileAtomic from 'write-file-atomic';
import { z } from 'zod';
import { messageOf, systemErrorCode } from '../../platform/errors.js';
import { KeychainError, type KeychainEntries, type KeychainStore } from './keychain.js';

/** The version fixes scrypt's cost, so that a file cannot ask for a weak key or for all the memory. */
const VERSION = 1;
const COST = { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 };

const bytes = z.base64().transform((text): Buffer => Buffer.from(text, 'base64'));
const encryptedSchema = z.object({ salt: bytes, check: bytes, iv: bytes, tag: bytes, data: bytes });
const versionSchema = z.object({ version: z.int().positive() });
const pairsSchema = z.array(z.tuple([z.string(), z.string()]));

type Encrypted = z.infer<typeof encryptedSchema>;

interface FileKey {
  readonly salt: Buffer;
  readonly secret: Buffer;
  /** Stored in the clear, to tell a wrong passphrase from a damaged file. */
  readonly check: Buffer;
}

export function deriveKeychainKey(
  passphrase: string,
  salt: Buffer = randomBytes(16),
): Promise<FileKey> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase, salt, 48, COST, (error, derived) => {
      if (error) {
        reject(
          new KeychainError(
            `Cannot derive a key (${error.message}). This needs 128 MiB of free memory.`,
          ),
        );
      } else {
        resolve({ salt, secret: derived.subarray(0, 32), check: derived.subarray(32) });
      }
    });
  });
}

export function encryptKeychainFile(entries: Map<string, string>, key: FileKey): string {
  const { salt, secret, check } = key;
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', secret, iv);
  const data = Buffer.concat([cipher.update(JSON.stringify([...entries])), cipher.final()]);
  const encrypted: Encrypted = { salt, check, iv, tag: cipher.getAuthTag(), data };
  const fields = Object.entries(encrypted).map(([name, field]) => [name, field.toString('base64')]);
  return `${JSON.stringify({ version: VERSION, ...Object.fromEntries(fields) }, null, 2)}\n`;
}

export function parseKeychainFile(file: string, text: string): Encrypted {
  try {
    const json: unknown = JSON.parse(text);
    if (versionSchema.parse(json).version === VERSION) {
      return encryptedSchema.parse(json);
    }
  } catch {
    throw damaged(file);
  }
  throw new KeychainError(`A newer MCP Firewall wrote ${file}. Upgrade to use it.`);
}

export function decryptKeychainFile(
  file: string,
  encrypted: Encrypted,
  key: FileKey,
): Map<string, string> {
  if (!key.check.equals(encrypted.check)) {
    throw new KeychainError(
      `The passphrase does not open ${file}. Restart the daemon with the right one. ` +
        'If it is lost, move the file away and set the secrets again.',
    );
  }
  try {
    const decipher = createDecipheriv('aes-256-gcm', key.secret, encrypted.iv, {
      authTagLength: 16,
    });
    decipher.setAuthTag(encrypted.tag);
    const plain = Buffer.concat([decipher.update(encrypted.data), decipher.final()]);
    return new Map(pairsSchema.parse(JSON.parse(plain.toString())));
  } catch {
    throw damaged(file);
  }
}

function damaged(file: string): KeychainError {
  return new KeychainError(
    `${file} is damaged. Restore it from a backup, or move it away and set the secrets again.`,
  );
}

/** Decrypts the file before each write, so a file that cannot be decrypted is never overwritten. */
export class FileKeychainStore implements KeychainStore {
  /** Cached, because deriving a key is slow by design. */
  private derived: { readonly passphrase: string; readonly key: FileKey } | undefined;

  constructor(
    private readonly file: string,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  use<T>(work: (entries: KeychainEntries) => Promise<T>): Promise<T> {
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

  private async open(): Promise<{ values: Map<string, string>; key: FileKey }> {
    const passphrase = await readPassphrase(this.environment);
    const text = await this.read();
    if (text === undefined) {
      return { values: new Map(), key: await this.keyFor(passphrase) };
    }
    const encrypted = parseKeychainFile(this.file, text);
    const key = await this.keyFor(passphrase, encrypted.salt);
    return { values: decryptKeychainFile(this.file, encrypted, key), key };
  }

  private async keyFor(passphrase: string, salt?: Buffer): Promise<FileKey> {
    if (this.derived?.passphrase !== passphrase || (salt && !salt.equals(this.derived.key.salt))) {
      this.derived = { passphrase, key: await deriveKeychainKey(passphrase, salt) };
    }
    return this.derived.key;
  }

  private async read(): Promise<string | undefined> {
    try {
      // A dangling link does not count as an absent file, since its disk may not be mounted yet.
      const exists = lstatSync(this.file, { throwIfNoEntry: false }) !== undefined;
      return exists ? await readFile(this.file, 'utf8') : undefined;
    } catch (error) {
      throw new KeychainError(
        `Cannot read ${this.file} (${systemErrorCode(error) ?? messageOf(error)}). Check that it is a file that you may read.`,
      );
    }
  }

  private async write(text: string): Promise<void> {
    try {
      await writeFileAtomic(this.file, text, { mode: 0o600 });
    } catch (error) {
      throw new KeychainError(
        `Cannot write ${this.file} (${systemErrorCode(error) ?? messageOf(error)}). Check that its folder is writable and that the disk has free space.`,
      );
    }
  }
}

async function readPassphrase(environment: NodeJS.ProcessEnv): Promise<string> {
  const { MCP_FIREWALL_PASSPHRASE: given, MCP_FIREWALL_PASSPHRASE_FILE: file } = environment;
  const passphrase = given || (file && (await readPassphraseFile(resolve(file))));
  if (!passphrase) {
    throw new KeychainError(
      'The config says "keychain: file", but the daemon has no passphrase. Run "mcp-firewall ' +
        'stop", then start it with MCP_FIREWALL_PASSPHRASE or MCP_FIREWALL_PASSPHRASE_FILE set.',
    );
  }
  // Systems differ in how they encode an accented letter.
  return passphrase.normalize('NFC');
}

async function readPassphraseFile(file: string): Promise<string> {
  try {
    // Reading a pipe could block for ever.
    if (!(await stat(file)).isFile()) {
      throw new Error('it is not a regular file');
    }
    const passphrase = (await readFile(file, 'utf8')).replace(/^\uFEFF|\r?\n$/g, '');
    if (passphrase === '') {
      throw new Error('it is empty');
    }
    return passphrase;
  } catch (error) {
    // Node's message has the path, which is the passphrase if someone mixed up the two variables.
    const cause = systemErrorCode(error) ?? messageOf(error);
    throw new KeychainError(
      `Cannot read the passphrase from the file in MCP_FIREWALL_PASSPHRASE_FILE (${cause}). ` +
        'It must be the absolute path of a file that holds the passphrase.',
    );
  }
}
