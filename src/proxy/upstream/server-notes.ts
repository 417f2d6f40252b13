import type { LiveConfig } from '../../config/live.js';
import type { Dialect } from './dialects.js';

/** What the daemon has learnt of a server, across all connections to it. */
export interface Notes {
  /** The settings under which it was learnt. */
  readonly fingerprint: string;
  dialect?: Dialect;
  /** Why the last handshake failed. */
  problem?: string;
}

export class ServerNotes {
  private readonly notes = new Map<string, Notes>();
  /** How often each server's credentials have been changed. */
  private readonly epochs = new Map<string, number>();

  constructor(private readonly config: LiveConfig) {}

  /** Makes what is known of the server, and every link to it, out of date. */
  expire(name: string): void {
    this.epochs.set(name, (this.epochs.get(name) ?? 0) + 1);
  }

  /** Blank again whenever the server's settings have changed. Its rules do not count. */
  of(name: string): Notes {
    const fingerprint = JSON.stringify({
      ...this.config.current.servers.get(name),
      policy: undefined,
      epoch: this.epochs.get(name),
    });
    const known = this.notes.get(name);
    const notes = known?.fingerprint === fingerprint ? known : { fingerprint };
    this.notes.set(name, notes);
    return notes;
  }
}
