import { statSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import { ChunkedKeychainEntries, keychainServiceName } from './chunked-entries.js';
import { KeychainError, type KeychainEntries, type KeychainStore } from './keychain.js';
import { KeytarProcess } from './keytar-process.js';

interface SystemKeychainOptions {
  readonly home: HomePaths;
  readonly environment: NodeJS.ProcessEnv;
  /** The module to load in keytar's place. */
  readonly keytar?: string;
}

/** The operating system's keychain. */
export class SystemKeychainStore implements KeychainStore {
  constructor(private readonly options: SystemKeychainOptions) {}

  async use<T>(work: (entries: KeychainEntries) => Promise<T>, deadline: AbortSignal): Promise<T> {
    const items = new KeytarProcess({
      service: await this.service(),
      environment: this.environment(),
      keytar: this.options.keytar,
      deadline,
    });
    try {
      const lockedLooksEmpty = usesSecretService();
      return await work(new ChunkedKeychainEntries(items, { lockedLooksEmpty }));
    } finally {
      await items.close();
    }
  }

  private async service(): Promise<string> {
    const { directory } = this.options.home;
    try {
      return keychainServiceName(await realpath(directory));
    } catch (error) {
      throw new KeychainError(
        `Cannot tell which keychain entries belong to ${directory} (${messageOf(error)}). ` +
          'Restore that folder, or restart the firewall.',
      );
    }
  }

  private environment(): NodeJS.ProcessEnv {
    const { environment } = this.options;
    return {
      ...environment,
      // It could open a debugger, or load other code, in the process that holds the secrets.
      NODE_OPTIONS: undefined,
      DBUS_SESSION_BUS_ADDRESS: usesSecretService() ? findSessionBus(environment) : undefined,
    };
  }
}

function usesSecretService(): boolean {
  return process.platform !== 'darwin' && process.platform !== 'win32';
}

/**
 * The address of the user's D-Bus session bus. An agent may start the daemon with a bare environment,
 * so without one the bus is looked for where systemd and elogind put it.
 */
export function findSessionBus(
  environment: NodeJS.ProcessEnv,
  runtimeRoot = '/run/user',
): string | undefined {
  const { DBUS_SESSION_BUS_ADDRESS: named, XDG_RUNTIME_DIR: runtimeDirectory } = environment;
  if (named) {
    return named;
  }
  const socket = [runtimeDirectory, join(runtimeRoot, String(process.getuid?.()))]
    .flatMap((directory) => (directory ? [join(directory, 'bus')] : []))
    .find(isOwnSocket);
  return socket && `unix:path=${escapeAddress(socket)}`;
}

/** After `su`, XDG_RUNTIME_DIR may still lead to another user's bus, which must get no secret. */
function isOwnSocket(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isSocket() && stats.uid === process.getuid?.();
  } catch {
    return false;
  }
}

/** An address uses `,`, `;` and `=` as separators, and percent escapes in its values. */
function escapeAddress(path: string): string {
  return encodeURIComponent(path).replaceAll('%2F', '/');
}
