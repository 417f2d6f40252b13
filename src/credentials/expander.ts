import { expandVariables, secretsIn, type Environment } from '../config/variables.js';
import type { NamedSecrets } from './named-secrets.js';
import { isSecretName, type Redactor } from './redactor.js';

type Templates = Readonly<Record<string, string>>;

/** Fills in a server's variables, and tells the redactor of each value that may be a secret. */
export class Expander {
  constructor(
    private readonly environment: Environment,
    private readonly secrets: NamedSecrets,
    private readonly redactor: Redactor,
  ) {}

  async text(template: string): Promise<string> {
    for (const [, name = ''] of template.matchAll(/\$\{(\w+)/g)) {
      this.note(name, this.environment[name] ?? '');
    }
    const secrets = new Map<string, string>();
    for (const name of secretsIn(template)) {
      secrets.set(name, await this.secrets.get(name));
    }
    return expandVariables(template, this.environment, secrets);
  }

  async record(templates: Templates): Promise<Record<string, string>> {
    const entries = Object.entries(templates).map(async ([name, template]) => {
      const value = await this.text(template);
      this.note(name, value);
      return [name, value] as const;
    });
    return Object.fromEntries(await Promise.all(entries));
  }

  /** With lower-case names. One that is named like a credential is taken for one. */
  async headers(templates: Templates): Promise<Record<string, string>> {
    const headers = Object.entries(await this.record(templates));
    for (const [, value] of headers.filter(([name]) => isSecretName(name))) {
      this.redactor.hold(withoutScheme(value));
    }
    return Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value]));
  }

  async arguments(templates: readonly string[]): Promise<string[]> {
    const words = await Promise.all(templates.map((template) => this.text(template)));
    words.forEach((word, index) => {
      const [, flag, attached] = /^(--[\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
      this.note(flag ?? '', flag ? (attached ?? words[index + 1] ?? '') : word);
    });
    return words;
  }

  note(name: string, value: string): void {
    if (isSecretName(name)) {
      this.redactor.suspect(withoutScheme(value));
    }
    // A connection string carries its password whatever it is called.
    this.redactor.suspect(/^[\w+]+:\/\/[^/:@]*:([^/@]+)@/.exec(value)?.[1] ?? '');
  }
}

function withoutScheme(value: string): string {
  return value.replace(/^(Bearer|Basic|Token) +/i, '');
}
