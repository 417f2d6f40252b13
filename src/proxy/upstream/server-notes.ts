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

  constructor(private readonly config: LiveConfig) {}

  /** Blank again whenever the server's settings have changed. Its rules do not count. */
  of(name: string): Notes {
    const fingerprint = JSON.stringify({
      ...this.config.current.servers.get(name),
      policy: undefined,
    });
    const known = this.notes.get(name);
    const notes = known?.fingerprint === fingerprint ? known : { fingerprint };
    this.notes.set(name, notes);
    return notes;
  }
}
