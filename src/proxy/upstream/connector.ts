import type { LiveConfig } from '../../config/live.js';
import { findPermittedServer } from '../../enforcement/find-server.js';
import { Refusal } from '../../enforcement/refusal.js';
import type { Peer } from '../endpoint.js';
import type { Brake } from '../flow/brake.js';
import type { Request } from '../wire/message.js';
import type { Invalid } from '../wire/parse.js';
import { Backoff } from './backoff.js';
import type { Dialer } from './dialer.js';
import { ServerFailure } from './failure.js';
import { shakeHands, type Handshake } from './handshake.js';
import type { Link } from './links/link.js';
import { openLink } from './links/open-link.js';
import type { ServerNotes } from './server-notes.js';

export interface ConnectorOptions {
  readonly name: string;
  readonly config: LiveConfig;
  readonly dialer: Dialer;
  readonly notes: ServerNotes;
  readonly project: string | undefined;
  readonly agent: Peer;
  /** While it is on, the server is not read. */
  readonly brake: Brake;
  /** Must resolve before the server is used: no record, no connection. */
  readonly onHandshake: (handshake: Handshake) => Promise<void>;
  readonly onInvalid: (invalid: Invalid) => void;
}

/** Makes links to one server for one agent connection. */
export class Connector {
  private readonly backoff = new Backoff();
  private fingerprint: string;

  constructor(private readonly options: ConnectorOptions) {
    this.fingerprint = options.notes.of(options.name).fingerprint;
  }

  /** `setUp` is sent first on the new link. Aborting `attempt` with a refusal gives it up. */
  async connect(
    opener: Request,
    setUp: readonly Request[],
    attempt: AbortController,
  ): Promise<Link> {
    const { name, config, dialer, project, agent, brake, onHandshake, onInvalid } = this.options;
    const { signal } = attempt;
    const server = findPermittedServer(config, name);
    const notes = this.options.notes.of(name);
    if (server.kind === 'stdio') {
      await this.backoff.beforeStart(name);
    }
    const seconds = config.current.limits.connect_seconds;
    const timeout = new ServerFailure(name, `did not finish its handshake in ${seconds} seconds`);
    const deadline = setTimeout(() => attempt.abort(timeout), seconds * 1000);
    let handshake: Handshake | undefined;
    try {
      const route = await dialer.route(server, project, brake);
      const knownDialect = notes.dialect;
      handshake = await shakeHands({
        server,
        route,
        opener,
        knownDialect,
        agent,
        limits: () => config.current.limits,
        onInvalid,
        signal,
      });
      notes.dialect = handshake.isDetour ? handshake.dialect : knownDialect;
      notes.problem = undefined;
      notes.revision = handshake.revision;
      notes.profiles = handshake.profiles;
      await onHandshake(handshake);
      signal.throwIfAborted();
      handshake.connection.agree(handshake.revision);
      const link = openLink(handshake, agent);
      await Promise.allSettled(setUp.map((request) => link.request(request, { signal, agent })));
      return link;
    } catch (error) {
      const refusal = Refusal.from(error);
      handshake?.connection.close(refusal);
      if (!signal.aborted || refusal === timeout) {
        notes.problem = refusal.message;
      }
      throw refusal;
    } finally {
      clearTimeout(deadline);
    }
  }

  noteSuccess(): void {
    this.backoff.reset();
  }

  /** Whether the server's settings have changed, so that its links are out of date. */
  reconfigure(): boolean {
    const { fingerprint } = this.options.notes.of(this.options.name);
    const hasChanged = fingerprint !== this.fingerprint;
    this.fingerprint = fingerprint;
    if (hasChanged) {
      this.backoff.reset();
    }
    return hasChanged;
  }
}
