import { type WindowApiClient } from '../daemon/api-client.js';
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
        await daemon.request('PUT /secrets/:name', { name: secret, body: { value } });
        stored.push(secret);
        value = `\${secret:${secret}}`;
      }
      values.push([pair.name.trim(), value]);
    }
    const entry = entryOf(form, values.length > 0 ? Object.fromEntries(values) : undefined);
    await daemon.request('POST /servers', { body: { name: form.name, entry } });
  } catch (error) {
    await Promise.allSettled(
      stored.map((name) => daemon.request('DELETE /secrets/:name', { name })),
    );
    throw error;
  }
}

function entryOf(
  { kind, target }: AddServerForm,
  values?: Record<string, string>,
): Record<string, unknown> {
  if (kind === 'url') {
    return { url: target.trim(), headers: values };
  }
  const [command = '', ...args] = splitCommandLine(target);
  return { command, args: args.length > 0 ? args : undefined, env: values };
}

/** The random suffix keeps it from overwriting a secret that something else uses. */
function secretName(server: string, name: string): string {
  const stem = `${server}-${name}`.replace(/[^\w.-]+/g, '-').slice(0, 100);
  return `${stem}-${crypto.randomUUID().slice(0, 6)}`;
}
