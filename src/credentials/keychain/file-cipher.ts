/** The format of the encrypted file. docs/keychain.md promises this to users. */
import { createCipheriv, createDecipheriv, randomBytes, scrypt } from 'node:crypto';
import { z } from 'zod';
import { KeychainError } from './keychain.js';

/** The version fixes the cost, so that no file can ask for a weak one, or for all the memory. */
const VERSION = 1;
const COST = { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 };

const bytes = z.base64().transform((text): Buffer => Buffer.from(text, 'base64'));
const sealedSchema = z.object({ salt: bytes, check: bytes, iv: bytes, tag: bytes, data: bytes });
const versionSchema = z.object({ version: z.int().positive() });
const pairsSchema = z.array(z.tuple([z.string(), z.string()]));

export type EncryptedKeychainFile = z.infer<typeof sealedSchema>;

export interface KeychainFileKey {
  readonly salt: Buffer;
  readonly secret: Buffer;
  /** Stored in the clear, to tell a wrong passphrase from a damaged file. */
  readonly check: Buffer;
}

export function deriveKeychainFileKey(
  passphrase: string,
  salt: Buffer = randomBytes(16),
): Promise<KeychainFileKey> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase, salt, 48, COST, (error, derived) => {
      if (error) {
        reject(new KeychainError(`Cannot derive a key (${error.message}). It takes 128 MiB.`));
      } else {
        resolve({ salt, secret: derived.subarray(0, 32), check: derived.subarray(32) });
      }
    });
  });
}

export function encryptKeychainFile(
  entries: Map<string, string>,
  { salt, secret, check }: KeychainFileKey,
): string {
  const iv = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', secret, iv);
  const data = Buffer.concat([cipher.update(JSON.stringify([...entries])), cipher.final()]);
  const sealed: EncryptedKeychainFile = { salt, check, iv, tag: cipher.getAuthTag(), data };
  const fields = Object.entries(sealed).map(([name, field]) => [name, field.toString('base64')]);
  return `${JSON.stringify({ version: VERSION, ...Object.fromEntries(fields) }, null, 2)}\n`;
}

export function parseKeychainFile(file: string, text: string): EncryptedKeychainFile {
  try {
    const json: unknown = JSON.parse(text);
    if (versionSchema.parse(json).version === VERSION) {
      return sealedSchema.parse(json);
    }
  } catch {
    throw damaged(file);
  }
  throw new KeychainError(`A newer MCP Firewall wrote ${file}. Upgrade to use it.`);
}

export function decryptKeychainFile(
  file: string,
  sealed: EncryptedKeychainFile,
  key: KeychainFileKey,
): Map<string, string> {
  if (!key.check.equals(sealed.check)) {
    throw new KeychainError(
      `The passphrase does not open ${file}. Restart the daemon with the right one. ` +
        'If it is lost, move the file away and set the secrets again.',
    );
  }
  try {
    const decipher = createDecipheriv('aes-256-gcm', key.secret, sealed.iv, { authTagLength: 16 });
    decipher.setAuthTag(sealed.tag);
    const plain = Buffer.concat([decipher.update(sealed.data), decipher.final()]);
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
