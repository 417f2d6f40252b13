import type { Home } from '../../home/home.js';
import { KeychainError, type Keychain } from './keychain.js';

export interface KeychainOptions {
  readonly home: Home;
  readonly environment: NodeJS.ProcessEnv;
  /** The config's `keychain` key, asked at each call because it can change. */
  readonly kind: () => 'system' | 'file';
}

/** Touches nothing until the first call. */
export function openKeychain({ kind }: KeychainOptions): Keychain {
  const refuse = (): Promise<never> =>
    Promise.reject(new KeychainError(`This build has no ${kind()} keychain.`));
  return { get: refuse, set: refuse, delete: refuse, check: refuse };
}
