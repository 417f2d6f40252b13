import { randomUUID } from 'node:crypto';
import { SerialQueue } from '../../platform/serial-queue.js';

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

/** Time enough to answer a prompt, and less than the 30 seconds that commands and agents wait. */
const DEADLINE_MS = 25_000;

const TRIAL_NAME = 'mcp-firewall:check';

export interface KeychainEntries {
  get(name: string): Promise<string | undefined>;
  set(name: string, value: string): Promise<void>;
  delete(name: string): Promise<boolean>;
}

/** Where entries are kept. It serves one piece of work at a time. */
export interface KeychainStore {
  /** A store that can block must fail once `deadline` is aborted. */
  use<Result>(
    work: (entries: KeychainEntries) => Promise<Result>,
    deadline: AbortSignal,
  ): Promise<Result>;
}

/** Takes calls in turn, so that no write is lost to another and a person sees one prompt at most. */
export class QueuedKeychain implements Keychain {
  private readonly queue = new SerialQueue();

  constructor(
    private readonly store: KeychainStore,
    private readonly startDeadline = (): AbortSignal => AbortSignal.timeout(DEADLINE_MS),
  ) {}

  get(name: string): Promise<string | undefined> {
    return this.inTurn((entries) => entries.get(name));
  }

  set(name: string, value: string): Promise<void> {
    return this.inTurn((entries) => entries.set(name, value));
  }

  delete(name: string): Promise<boolean> {
    return this.inTurn((entries) => entries.delete(name));
  }

  check(): Promise<void> {
    return this.inTurn(async (entries) => {
      const value = randomUUID();
      await entries.set(TRIAL_NAME, value);
      if ((await entries.get(TRIAL_NAME)) !== value || !(await entries.delete(TRIAL_NAME))) {
        throw new KeychainError(
          'The keychain did not keep a test entry. Check that no other program is clearing it.',
        );
      }
    });
  }

  private inTurn<Result>(work: (entries: KeychainEntries) => Promise<Result>): Promise<Result> {
    // The wait in line counts, or ten calls behind one unanswered prompt would take ten deadlines.
    const deadline = this.startDeadline();
    return this.queue.run(() => this.store.use(work, deadline));
  }
}
