import type { LiveConfig } from '../../config/live.js';
import type { AgreedProfile } from '../profiles/negotiation.js';
import type { ProtocolVariant } from './protocol-detection.js';

const MAX_STDERR_LINES = 200;

/** What the daemon has learnt of a server, across all connections to it. */
export interface ServerState {
  /** The settings under which it was learnt. */
  readonly fingerprint: string;
  variant?: ProtocolVariant;
  /** Why the last handshake failed. */
  problem?: string;
  /** What the last handshake that succeeded agreed on. */
  revision?: string;
  profiles?: readonly AgreedProfile[];
  /** The last lines that its processes printed, with secrets masked. */
  readonly stderr: string[];
}

export class ServerStateStore {
  private readonly notes = new Map<string, ServerState>();
  /** How often each server's credentials have been changed. */
  private readonly epochs = new Map<string, number>();

  constructor(private readonly config: LiveConfig) {}

  appendStderr(name: string, line: string): void {
    const { stderr } = this.notes.get(name) ?? this.of(name);
    stderr.push(line);
    stderr.splice(0, stderr.length - MAX_STDERR_LINES);
  }

  /** Makes what is known of the server, and every link to it, out of date. */
  expire(name: string): void {
    this.epochs.set(name, (this.epochs.get(name) ?? 0) + 1);
  }

  /** Blank again whenever the server's settings have changed. Its rules and guards do not count. */
  of(name: string): ServerState {
    const fingerprint = JSON.stringify({
      ...this.config.current.servers.get(name),
      policy: undefined,
      tools: undefined,
      guards: undefined,
      labels: undefined,
      epoch: this.epochs.get(name),
    });
    const known = this.notes.get(name);
    const notes: ServerState =
      known?.fingerprint === fingerprint
        ? known
        : {
            fingerprint,
            stderr: known?.stderr ?? [],
          };
    this.notes.set(name, notes);
    return notes;
  }
}
