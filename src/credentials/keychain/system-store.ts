import { realpath } from 'node:fs/promises';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import { ChunkedKeychainEntries } from './chunked-entries.js';
import { keychainServiceName } from './entry-format.js';
import { KeychainError } from './keychain.js';
import { KeytarProcess } from './keytar-process.js';
import type { KeychainEntries, KeychainStore } from './queued-keychain.js';
import { findSessionBus } from './session-bus.js';

export interface SystemKeychainOptions {
  readonly home: HomePaths;
  readonly environment: NodeJS.ProcessEnv;
  /** The module to load in keytar's place. */
  readonly keytar?: string;
}

/** The operating system's keychain. */
export class SystemKeychainStore implements KeychainStore {
  constructor(private readonly options: SystemKeychainOptions) {}

  async use<Result>(
    work: (entries: KeychainEntries) => Promise<Result>,
    deadline: AbortSignal,
  ): Promise<Result> {
    const items = new KeytarProcess({
      service: await this.service(),
      environment: this.environment(),
      keytar: this.options.keytar,
      deadline,
    });
    try {
      return await work(
        new ChunkedKeychainEntries(items, { lockedLooksEmpty: usesSecretService() }),
      );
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
