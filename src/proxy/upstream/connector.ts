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
  /** Pauses reading from the server. */
  readonly backpressure: Backpressure;
  /** Records the handshake. If it rejects, the connection is closed unused. */
  readonly onHandshake: (handshake: CompletedHandshake) => Promise<void>;
  readonly onInvalid: (invalid: InvalidMessage) => void;
}

/** Opens sessions with one server for one agent connection. */
export class UpstreamConnector {
  private readonly backoff = new RestartBackoff();
  private fingerprint: string;

  constructor(private readonly options: UpstreamOptions) {
    this.fingerprint = options.states.of(options.name).fingerprint;
  }

  /** Sends `setUp` first on the new session. Abort `attempt` with a refusal to give up. */
  async connect(
    agentRequest: McpRequest,
    setUp: readonly McpRequest[],
    attempt: AbortController,
  ): Promise<UpstreamSession> {
    const { name, config, transports, project, agent, backpressure, onHandshake, onInvalid } =
      this.options;
    const { signal } = attempt;
    const server = requirePermittedServer(config, name);
    const state = this.options.states.of(name);
    if (server.kind === 'stdio') {
      await this.backoff.beforeStart(name);
    }
    const seconds = config.current.limits.connect_seconds;
    const timeout = new UpstreamError(name, `did not finish its handshake in ${seconds} seconds`);
    const deadline = setTimeout(() => attempt.abort(timeout), seconds * 1000);
    let handshake: CompletedHandshake | undefined;
    try {
      const prepared = await transports.prepare(server, project, backpressure);
      const knownVariant = state.variant;
      handshake = await performHandshake({
        server,
        transports: prepared,
        agentRequest,
        knownVariant,
        agent,
        limits: () => config.current.limits,
        onInvalid,
        signal,
      });
      state.variant = handshake.isFallback ? handshake.variant : knownVariant;
      state.problem = undefined;
      state.revision = handshake.revision;
      state.profiles = handshake.profiles;
      await onHandshake(handshake);
      signal.throwIfAborted();
      handshake.connection.accept(handshake.revision);
      const session = openUpstreamSession(handshake, agent);
      await Promise.allSettled(setUp.map((request) => session.request(request, { signal, agent })));
      return session;
    } catch (error) {
      const refusal = RefusalError.from(error);
      handshake?.connection.close(refusal);
      if (!signal.aborted || refusal === timeout) {
        state.problem = refusal.message;
      }
      throw refusal;
    } finally {
      clearTimeout(deadline);
    }
  }

  noteSuccess(): void {
    this.backoff.reset();
  }

  /** Returns whether the server's settings have changed, which makes its sessions stale. */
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
