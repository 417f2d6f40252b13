import { path, type Daemon } from '../daemon/daemon.js';
import type { NewServer } from '../daemon/types.js';
import { splitCommand } from './split-command.js';

/** An environment variable or a header. */
export interface Pair {
  readonly name: string;
  readonly value: string;
  readonly isSecret: boolean;
}

export interface ServerForm {
  readonly name: string;
  readonly kind: 'command' | 'url';
  readonly target: string;
  readonly pairs: readonly Pair[];
}

/** Secret values go to the keychain, and the config only names them. */
export async function createServer(daemon: Daemon, form: ServerForm): Promise<void> {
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
  { kind, target }: ServerForm,
  values?: Record<string, string>,
): NewServer['entry'] {
  if (kind === 'url') {
    return { url: target.trim(), headers: values };
  }
  const [command = '', ...args] = splitCommand(target);
  return { command, args: args.length > 0 ? args : undefined, env: values };
}

/** The random end keeps it from replacing a secret that something else uses. */
function secretName(server: string, name: string): string {
  const stem = `${server}-${name}`.replace(/[^\w.-]+/g, '-').slice(0, 100);
  return `${stem}-${crypto.randomUUID().slice(0, 6)}`;
}
