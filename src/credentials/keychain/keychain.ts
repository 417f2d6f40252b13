/** Says what is wrong with the keychain and how to mend it. Never holds a secret. */
export class KeychainError extends Error {
  override readonly name = 'KeychainError';
}

/** One firewall home's secrets. Nothing is cached. Every failure is a `KeychainError`. */
export interface Keychain {
  /** Undefined only when the entry really is absent: a locked, missing or faulty keychain throws. */
  get(name: string): Promise<string | undefined>;
  set(name: string, value: string): Promise<void>;
  /** False when there was no such entry. */
  delete(name: string): Promise<boolean>;
  /** Writes, reads and deletes a trial entry. */
  check(): Promise<void>;
}
