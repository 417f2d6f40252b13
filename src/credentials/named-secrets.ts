import { isSecretReference } from '../config/variables.js';
import { CredentialError, CredentialUsageError } from './errors.js';
import type { Keychain } from './keychain/keychain.js';
import type { Redactor } from './redaction/redactor.js';

/** The values behind `${secret:NAME}`. Each is read from the keychain once. */
export class NamedSecrets {
  private readonly cache = new Map<string, Promise<string>>();

  constructor(
    private readonly keychain: Keychain,
    private readonly redactor: Redactor,
  ) {}

  async get(name: string): Promise<string> {
    const reading = this.cache.get(name) ?? this.read(name);
    this.cache.set(name, reading);
    try {
      const value = await reading;
      this.redactor.addCredential(value);
      return value;
    } catch (error) {
      this.cache.delete(name);
      throw error;
    }
  }

  async set(name: string, value: string): Promise<void> {
    this.redactor.addCredential(value);
    await this.keychain.set(entryOf(name), value);
    this.cache.delete(name);
  }

  async remove(name: string): Promise<void> {
    const existed = await this.keychain.delete(entryOf(name));
    this.cache.delete(name);
    if (!existed) {
      throw new CredentialUsageError(`There is no secret named "${name}".`);
    }
  }

  private async read(name: string): Promise<string> {
    const value = await this.keychain.get(entryOf(name));
    if (value === undefined) {
      throw new CredentialError(
        `The secret "${name}" is not set. Store it with: mcp-firewall secrets set ${name}`,
      );
    }
    return value;
  }
}

function entryOf(name: string): string {
  const entry = `secret:${name}`;
  if (!isSecretReference(entry)) {
    throw new CredentialUsageError(
      'A secret\'s name has up to 128 letters, digits, "_", "-" and ".".',
    );
  }
  return entry;
}
