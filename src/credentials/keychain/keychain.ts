import { randomUUID } from 'node:crypto';
import { SerialQueue } from '../../platform/serial-queue.js';

/** Says what is wrong with the keychain and how to fix it. The message never holds a secret. */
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

/** Time enough to answer a prompt, and less than the 30 seconds that commands and agents wait. */
const DEADLINE_MS = 25_000;

const CHECK_ENTRY = 'mcp-firewall:check';

export type KeychainEntries = Omit<Keychain, 'check'>;
/** Where entries are stored. Callers must not overlap calls of `use`. */
export interface KeychainStore {
  /** A store that can block must fail once `deadline` is aborted. */
  use<T>(work: (entries: KeychainEntries) => Promise<T>, deadline: AbortSignal): Promise<T>;
}

/** Runs one call at a time, so that no write overwrites another and the user sees at most one prompt. */
export class QueuedKeychain implements Keychain {
  private readonly queue = new SerialQueue();

  constructor(
    private readonly store: KeychainStore,
    private readonly startDeadline = (): AbortSignal => AbortSignal.timeout(DEADLINE_MS),
  ) {}

  get(name: string): Promise<string | undefined> {
    return this.enqueue((entries) => entries.get(name));
  }

  set(name: string, value: string): Promise<void> {
    return this.enqueue((entries) => entries.set(name, value));
  }

  delete(name: string): Promise<boolean> {
    return this.enqueue((entries) => entries.delete(name));
  }

  check(): Promise<void> {
    return this.enqueue(async (entries) => {
      const value = randomUUID();
      await entries.set(CHECK_ENTRY, value);
      if ((await entries.get(CHECK_ENTRY)) !== value || !(await entries.delete(CHECK_ENTRY))) {
        throw new KeychainError(
          'The keychain did not keep a test entry. Check that no other program is clearing it.',
        );
      }
    });
  }

  private enqueue<T>(work: (entries: KeychainEntries) => Promise<T>): Promise<T> {
    // Time in the queue counts, or ten calls behind one unanswered prompt would take ten deadlines.
    const deadline = this.startDeadline();
    return this.queue.run(() => this.store.use(work, deadline));
  }
}
