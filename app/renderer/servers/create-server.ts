import { path, type WindowApiClient } from '../daemon/api-client.js';
import type { NewServer } from '../daemon/types.js';
import { splitCommandLine } from './split-command.js';

/** An environment variable or a header. */
export interface EnvOrHeaderEntry {
  readonly name: string;
  readonly value: string;
  readonly isSecret: boolean;
}

export interface AddServerForm {
  readonly name: string;
  readonly kind: 'command' | 'url';
  readonly target: string;
  readonly pairs: readonly EnvOrHeaderEntry[];
}

/** Secret values go to the keychain, and the config only names them. */
export async function addServerWithSecrets(
  daemon: WindowApiClient,
  form: AddServerForm,
): Promise<void> {
  const stored: string[] = [];
  try {
    const values: [string, string][] = [];
    for (const pair of form.pairs.filter(({ name, value }) => name || value)) {
      let { value } = pair;
      if (pair.isSecret) {
        const secret = secretName(form.name, pair.name);
        await daemon.send('PUT', path`/secrets/${secret}`, { value });
        stored.push(secret);
        value = `\${secret:${secret}}`;
      }
      values.push([pair.name.trim(), value]);
    }
    const entry = entryOf(form, values.length > 0 ? Object.fromEntries(values) : undefined);
    await daemon.send('POST', '/servers', { name: form.name, entry } satisfies NewServer);
  } catch (error) {
    await Promise.allSettled(stored.map((name) => daemon.send('DELETE', path`/secrets/${name}`)));
    throw error;
  }
}

function entryOf(
  { kind, target }: AddServerForm,
  values?: Record<string, string>,
): NewServer['entry'] {
  if (kind === 'url') {
    return { url: target.trim(), headers: values };
  }
  const [command = '', ...args] = splitCommandLine(target);
  return { command, args: args.length > 0 ? args : undefined, env: values };
}

/** The random end keeps it from replacing a secret that something else uses. */
function secretName(server: string, name: string): string {
  const stem = `${server}-${name}`.replace(/[^\w.-]+/g, '-').slice(0, 100);
  return `${stem}-${crypto.randomUUID().slice(0, 6)}`;
}
