import {
  expandVariables,
  isSecretReference,
  secretReferencesIn,
  type EnvironmentVariables,
} from '../config/variables.js';
import { CredentialError, CredentialUsageError } from './errors.js';
import type { Keychain } from './keychain/keychain.js';
import { isSecretName, type Redactor } from './redaction/redactor.js';

type Templates = Readonly<Record<string, string>>;

/** Expands a server's variables, and tells the redactor of each value that may be a secret. */
export class VariableExpander {
  constructor(
    private readonly environment: EnvironmentVariables,
    private readonly secrets: KeychainSecretCache,
    private readonly redactor: Redactor,
  ) {}

  async expand(template: string): Promise<string> {
    for (const [, name = ''] of template.matchAll(/\$\{(\w+)/g)) {
      this.trackSecrets(name, this.environment[name] ?? '');
    }
    const secrets = new Map<string, string>();
    for (const name of secretReferencesIn(template)) {
      secrets.set(name, await this.secrets.get(name));
    }
    return expandVariables(template, this.environment, secrets);
  }

  async expandRecord(templates: Templates): Promise<Record<string, string>> {
    const entries = Object.entries(templates).map(async ([name, template]) => {
      const value = await this.expand(template);
      this.trackSecrets(name, value);
      return [name, value] as const;
    });
    return Object.fromEntries(await Promise.all(entries));
  }

  /** Lower-cases the names. A header whose name suggests a credential is treated as one. */
  async expandHeaders(templates: Templates): Promise<Record<string, string>> {
    const headers = Object.entries(await this.expandRecord(templates));
    for (const [, value] of headers.filter(([name]) => isSecretName(name))) {
      this.redactor.addCredential(withoutScheme(value));
    }
    return Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value]));
  }

  async expandArguments(templates: readonly string[]): Promise<string[]> {
    const words = await Promise.all(templates.map((template) => this.expand(template)));
    words.forEach((word, index) => {
      const [, flag, attached] = /^(--[\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
      this.trackSecrets(flag ?? '', flag ? (attached ?? words[index + 1] ?? '') : word);
    });
    return words;
  }

  trackSecrets(name: string, value: string): void {
    if (isSecretName(name)) {
      this.redactor.addPossibleSecret(withoutScheme(value));
    }
    // A connection string holds a password whatever its variable is called.
    this.redactor.addPossibleSecret(/^[\w+]+:\/\/[^/:@]*:([^/@]+)@/.exec(value)?.[1] ?? '');
  }
}

function withoutScheme(value: string): string {
  return value.replace(/^(Bearer|Basic|Token) +/i, '');
}

/** The values behind `${secret:NAME}`. Each is read from the keychain once. */
export class KeychainSecretCache {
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
