import { expandVariables } from '../../config/variables.js';
import { isSecretName, type Redactor } from '../../credentials/redactor.js';

/** Fills in a server's variables, and tells the redactor of each value that may be a secret. */
export class Expander {
  constructor(
    private readonly environment: NodeJS.ProcessEnv,
    private readonly redactor: Redactor,
  ) {}

  text(template: string): string {
    for (const [, name = ''] of template.matchAll(/\$\{(\w+)/g)) {
      this.note(name, this.environment[name] ?? '');
    }
    return expandVariables(template, this.environment);
  }

  record(templates: Readonly<Record<string, string>>): Record<string, string> {
    const entries = Object.entries(templates).map(([name, template]) => {
      const value = this.text(template);
      this.note(name, value);
      return [name, value] as const;
    });
    return Object.fromEntries(entries);
  }

  note(name: string, value: string): void {
    if (isSecretName(name)) {
      this.redactor.add(value);
      this.redactor.add(value.replace(/^(Bearer|Basic|Token) +/i, ''));
    }
    // A connection string carries its password whatever it is called.
    this.redactor.add(/^[\w+]+:\/\/[^/:@]*:([^/@]+)@/.exec(value)?.[1] ?? '');
  }
}
