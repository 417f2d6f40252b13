import {
  expandVariables,
  secretReferencesIn,
  type EnvironmentVariables,
} from '../config/variables.js';
import type { NamedSecrets } from './named-secrets.js';
import { isSecretName, type Redactor } from './redaction/redactor.js';

type Templates = Readonly<Record<string, string>>;

/** Fills in a server's variables, and tells the redactor of each value that may be a secret. */
export class VariableExpander {
  constructor(
    private readonly environment: EnvironmentVariables,
    private readonly secrets: NamedSecrets,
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

  /** With lower-case names. One that is named like a credential is taken for one. */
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
    // A connection string carries its password whatever it is called.
    this.redactor.addPossibleSecret(/^[\w+]+:\/\/[^/:@]*:([^/@]+)@/.exec(value)?.[1] ?? '');
  }
}

function withoutScheme(value: string): string {
  return value.replace(/^(Bearer|Basic|Token) +/i, '');
}
