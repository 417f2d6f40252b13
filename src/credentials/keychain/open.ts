import type { HomePaths } from '../../platform/home/home.js';
import { FileKeychainStore } from './file-store.js';
import { QueuedKeychain, type Keychain } from './keychain.js';
import { SystemKeychainStore } from './system-store.js';

interface KeychainOptions {
  readonly home: HomePaths;
  readonly environment: NodeJS.ProcessEnv;
  /** The config's `keychain` key, asked at each call because it can change. */
  readonly kind: () => 'system' | 'file';
}

/** Accesses nothing until the first call. It never falls back from one kind of keychain to the other. */
export function openKeychain({ home, environment, kind }: KeychainOptions): Keychain {
  const system = new QueuedKeychain(new SystemKeychainStore({ home, environment }));
  const file = new QueuedKeychain(new FileKeychainStore(home.keychainFile, environment));
  const chosen = (): Keychain => (kind() === 'file' ? file : system);
  return {
    get: (name) => chosen().get(name),
    set: (name, value) => chosen().set(name, value),
    delete: (name) => chosen().delete(name),
    check: () => chosen().check(),
  };
}
