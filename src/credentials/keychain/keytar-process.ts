import { spawn, type ChildProcess } from 'node:child_process';
import { createRequire } from 'node:module';
import { z } from 'zod';
import { messageOf } from '../../platform/errors.js';
import type { SystemKeychainItems } from './chunked-entries.js';
import { KeychainError } from './keychain.js';

/** The child kills itself when the daemon ends, since a normal exit would wait for a blocked call. */
const SCRIPT = `
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.on('message', async ({ path, method, args }) => {
  let keytar;
  try {
    keytar = require(path);
    process.send({ result: (await keytar[method](...args)) ?? null });
  } catch (error) {
    process.send({ error: String(error?.message ?? error), loaded: keytar !== undefined });
  }
});
`;

const replySchema = z.union([
  z.object({ result: z.union([z.string(), z.boolean(), z.null()]) }),
  z.object({ error: z.string(), loaded: z.boolean() }),
]);

/** Not `findCredentials`: it crashes when the prompt of a locked keyring is cancelled. */
type Method = 'getPassword' | 'setPassword' | 'deletePassword';

interface KeytarOptions {
  readonly service: string;
  readonly environment: NodeJS.ProcessEnv;
  readonly deadline: AbortSignal;
  readonly keytar?: string;
}

/**
 * Runs keytar in a process of its own, one call at a time. A call blocks while a prompt is up and
 * cannot be cancelled: in the daemon it would hold one of libuv's four threads, and exit would wait
 * for that thread. Secrets travel over the private channel, never in arguments or the environment.
 */
export class KeytarProcess implements SystemKeychainItems {
  private child: ChildProcess | undefined;
  private ended: Promise<void> | undefined;
  private failure: KeychainError | undefined;
  private resolveReply: (reply?: unknown) => void = () => undefined;

  constructor(private readonly options: KeytarOptions) {}

  async read(account: string): Promise<string | undefined> {
    const result = await this.call('getPassword', account);
    return typeof result === 'string' ? result : undefined;
  }

  async write(account: string, text: string): Promise<void> {
    await this.call('setPassword', account, text);
  }

  async remove(account: string): Promise<void> {
    await this.call('deletePassword', account);
  }

  /** Resolves when the process has ended, so that it cannot write after the next one has started. */
  async close(): Promise<void> {
    this.options.deadline.removeEventListener('abort', this.expire);
    this.child?.kill('SIGKILL');
    await this.ended;
  }

  private async call(method: Method, account: string, text?: string): Promise<unknown> {
    const args = [this.options.service, account, ...(text === undefined ? [] : [text])];
    const { data: reply } = replySchema.safeParse(await this.exchange(method, args));
    if (!reply) {
      throw this.failure ?? crashError('its reply was not valid');
    }
    if ('result' in reply) {
      return reply.result;
    }
    if (!reply.loaded) {
      throw notLoadedError();
    }
    throw explainError(text === undefined ? reply.error : withoutSecret(text, reply.error));
  }

  private async exchange(method: Method, args: string[]): Promise<unknown> {
    if (this.options.deadline.aborted) {
      this.expire();
    }
    if (this.failure) {
      throw this.failure;
    }
    const path = this.options.keytar ?? locateKeytar();
    const child = (this.child ??= this.start());
    return new Promise((resolve) => {
      this.resolveReply = resolve;
      // A process that could not be started has no channel, and reports that by an event.
      if (child.connected) {
        child.send({ path, method, args });
      }
    });
  }

  private start(): ChildProcess {
    const child = spawn(process.execPath, ['--eval', SCRIPT, 'mcp-firewall-keychain'], {
      env: this.options.environment,
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      windowsHide: true,
    });
    this.options.deadline.addEventListener('abort', this.expire);
    child.on('message', (reply) => this.resolveReply(reply));
    child.on('error', (error) => this.fail(crashError(messageOf(error))));
    this.ended = new Promise((resolve) => {
      child.once('close', (code, signal) => {
        this.fail(crashError(`it ended with ${signal ?? `code ${String(code)}`}`));
        resolve();
      });
    });
    return child;
  }

  private readonly expire = (): void => this.fail(timeoutError());

  private fail(failure: KeychainError): void {
    this.failure ??= failure;
    this.resolveReply();
  }
}

function locateKeytar(): string {
  try {
    return createRequire(import.meta.url).resolve('keytar');
  } catch {
    throw notLoadedError();
  }
}

/** The keychain's error message could quote the value that it was given. */
function withoutSecret(secret: string, message: string): string {
  return message.includes(secret) ? 'it refused the value' : message;
}

const USE_A_FILE =
  'To keep secrets in an encrypted file instead, put "keychain: file" in the config and ' +
  'give the daemon a passphrase in MCP_FIREWALL_PASSPHRASE or MCP_FIREWALL_PASSPHRASE_FILE.';

const UNLOCK = 'Unlock it and try again.';

/** keytar passes on no error codes, only the messages of libsecret, GLib and macOS. */
const KNOWN_ERRORS = [
  {
    words: /\blocked\b|prompt (was )?dismissed|user cancel|interaction is not allowed/i,
    cause: 'The system keychain is locked',
    fix: UNLOCK,
  },
  {
    words: /autolaunch|dbus-launch|machine-id|transport|could not connect|connection is closed/i,
    cause: 'There is no system keychain: no D-Bus session bus can be reached',
    fix: `Start the firewall from a desktop session. ${USE_A_FILE}`,
  },
  {
    words: /org\.freedesktop\.secrets/,
    cause: 'There is no system keychain: no Secret Service answers on the session bus',
    fix: `Install and start one, such as gnome-keyring. ${USE_A_FILE}`,
  },
  {
    words:
      /\/org\/freedesktop\/secrets\/(collection|aliases)|keychain (could not|cannot) be found/i,
    cause: 'The system keychain has no default keyring',
    fix: `Create one in your desktop's password manager. ${USE_A_FILE}`,
  },
];

function explainError(detail: string): KeychainError {
  const { cause, fix } = KNOWN_ERRORS.find(({ words }) => words.test(detail)) ?? {
    cause: 'The system keychain failed',
    fix: `Check that it is unlocked and that ${process.execPath} may use it. ${USE_A_FILE}`,
  };
  return new KeychainError(`${cause} (${detail.trim()}). ${fix}`);
}

function notLoadedError(): KeychainError {
  const fix =
    process.platform === 'linux'
      ? 'Install libsecret (libsecret-1-0 on Debian and Ubuntu).'
      : 'Install the firewall again.';
  return new KeychainError(
    `There is no system keychain: its library, keytar, cannot be loaded. ${fix} ${USE_A_FILE}`,
  );
}

function timeoutError(): KeychainError {
  return new KeychainError(
    `The system keychain did not answer in time, and may be waiting at a prompt. ${UNLOCK}`,
  );
}

function crashError(detail: string): KeychainError {
  return new KeychainError(
    `The process that talks to the system keychain failed (${detail}). Try again. ${USE_A_FILE}`,
  );
}
