import type { LiveConfig } from '../../config/live.js';
import type { AgreedProfile } from '../profiles/negotiation.js';
import type { ProtocolVariant } from './handshake.js';

const MAX_STDERR_LINES = 200;

/** What the daemon knows about a server, shared by all connections to it. */
export interface SharedServerState {
  /** Identifies the settings that this state belongs to. */
  readonly fingerprint: string;
  variant?: ProtocolVariant;
  /** Why the last handshake failed. */
  problem?: string;
  /** The revision and profiles of the last successful handshake. */
  revision?: string;
  profiles?: readonly AgreedProfile[];
  /** The last lines that its processes printed, with secrets masked. */
  readonly stderr: string[];
}

export class ServerStateStore {
  private readonly states = new Map<string, SharedServerState>();
  /** How often each server's credentials have been changed. */
  private readonly epochs = new Map<string, number>();

  constructor(private readonly config: LiveConfig) {}

  appendStderr(name: string, line: string): void {
    const { stderr } = this.states.get(name) ?? this.of(name);
    stderr.push(line);
    stderr.splice(0, stderr.length - MAX_STDERR_LINES);
  }

  /** Invalidates the server's state and sessions, after its credentials have changed. */
  expire(name: string): void {
    this.epochs.set(name, (this.epochs.get(name) ?? 0) + 1);
  }

  /** The state is reset when the server's settings change, except for its rules and guards. */
  of(name: string): SharedServerState {
    const fingerprint = JSON.stringify({
      ...this.config.current.servers.get(name),
      policy: undefined,
      tools: undefined,
      guards: undefined,
      labels: undefined,
      epoch: this.epochs.get(name),
    });
    const known = this.states.get(name);
    const isCurrent = known?.fingerprint === fingerprint;
    const state = isCurrent ? known : { fingerprint, stderr: known?.stderr ?? [] };
    this.states.set(name, state);
    return state;
  }
}
