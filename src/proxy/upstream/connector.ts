import type { LiveConfig } from '../../config/live.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { requirePermittedServer } from '../../enforcement/require-server.js';
import type { Backpressure } from '../backpressure/backpressure.js';
import type { AgentPeer } from '../endpoint.js';
import type { McpRequest } from '../wire/message.js';
import type { InvalidMessage } from '../wire/parse.js';
import { RestartBackoff } from './backoff.js';
import { UpstreamError } from './errors.js';
import { performHandshake, type CompletedHandshake } from './handshake.js';
import type { ServerStateStore } from './server-state.js';
import { openUpstreamSession } from './sessions/open-session.js';
import type { UpstreamSession } from './sessions/upstream-session.js';
import type { TransportFactory } from './transport-factory.js';

export interface UpstreamOptions {
  readonly name: string;
  readonly config: LiveConfig;
  readonly transports: TransportFactory;
  readonly states: ServerStateStore;
  readonly project: string | undefined;
  readonly agent: AgentPeer;
  /** While it is on, the server is not read. */
  readonly backpressure: Backpressure;
  /** Must resolve before the server is used: no record, no connection. */
  readonly onHandshake: (handshake: CompletedHandshake) => Promise<void>;
  readonly onInvalid: (invalid: InvalidMessage) => void;
}

/** Makes links to one server for one agent connection. */
export class UpstreamConnector {
  private readonly backoff = new RestartBackoff();
  private fingerprint: string;

  constructor(private readonly options: UpstreamOptions) {
    this.fingerprint = options.states.of(options.name).fingerprint;
  }

  /** `setUp` is sent first on the new link. Aborting `attempt` with a refusal gives it up. */
  async connect(
    opener: McpRequest,
    setUp: readonly McpRequest[],
    attempt: AbortController,
  ): Promise<UpstreamSession> {
    const {
      name,
      config,
      transports: dialer,
      project,
      agent,
      backpressure: brake,
      onHandshake,
      onInvalid,
    } = this.options;
    const { signal } = attempt;
    const server = requirePermittedServer(config, name);
    const notes = this.options.states.of(name);
    if (server.kind === 'stdio') {
      await this.backoff.beforeStart(name);
    }
    const seconds = config.current.limits.connect_seconds;
    const timeout = new UpstreamError(name, `did not finish its handshake in ${seconds} seconds`);
    const deadline = setTimeout(() => attempt.abort(timeout), seconds * 1000);
    let handshake: CompletedHandshake | undefined;
    try {
      const route = await dialer.prepare(server, project, brake);
      const knownDialect = notes.variant;
      handshake = await performHandshake({
        server,
        route,
        agentRequest: opener,
        knownVariant: knownDialect,
        agent,
        limits: () => config.current.limits,
        onInvalid,
        signal,
      });
      notes.variant = handshake.isFallback ? handshake.variant : knownDialect;
      notes.problem = undefined;
      notes.revision = handshake.revision;
      notes.profiles = handshake.profiles;
      await onHandshake(handshake);
      signal.throwIfAborted();
      handshake.connection.agree(handshake.revision);
      const link = openUpstreamSession(handshake, agent);
      await Promise.allSettled(setUp.map((request) => link.request(request, { signal, agent })));
      return link;
    } catch (error) {
      const refusal = RefusalError.from(error);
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
    const { fingerprint } = this.options.states.of(this.options.name);
    const hasChanged = fingerprint !== this.fingerprint;
    this.fingerprint = fingerprint;
    if (hasChanged) {
      this.backoff.reset();
    }
    return hasChanged;
  }
}
