import { setTimeout as delay } from 'node:timers/promises';
import type { LiveConfig } from '../../config/live.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { requirePermittedServer } from '../../enforcement/require-server.js';
import type { Backpressure } from '../backpressure.js';
import type { AgentPeer } from '../endpoint.js';
import type { McpRequest } from '../wire/message.js';
import type { InvalidMessage } from '../wire/parse.js';
import { isStatelessMessage } from '../wire/protocol.js';
import { UpstreamError } from './errors.js';
import { HandshakeAttempt, type CompletedHandshake } from './handshake.js';
import type { ServerStateStore } from './server-state.js';
import { StatefulServerBridge } from './sessions/stateful-server-bridge.js';
import { StatelessServerBridge } from './sessions/stateless-server-bridge.js';
import {
  StatefulSession,
  StatelessSession,
  type UpstreamSession,
} from './sessions/upstream-session.js';
import type { TransportFactory } from './transport-factory.js';

const FREE_STARTS = 2;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30_000;
/** A longer backoff fails the request at once, so that the agent is not left waiting. */
const MAX_WAIT_MS = 2000;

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
    const { name, config, states, transports, project, agent, backpressure } = this.options;
    const { signal } = attempt;
    const server = requirePermittedServer(config, name);
    const state = states.of(name);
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
      handshake = await new HandshakeAttempt({
        server,
        transports: prepared,
        agentRequest,
        knownVariant,
        agent,
        limits: () => config.current.limits,
        onInvalid: this.options.onInvalid,
        signal,
      }).run();
      state.variant = handshake.isFallback ? handshake.variant : knownVariant;
      state.problem = undefined;
      state.revision = handshake.revision;
      state.profiles = handshake.profiles;
      await this.options.onHandshake(handshake);
      signal.throwIfAborted();
      handshake.connection.accept(handshake.revision);
      const session = openSession(handshake, agent);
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

  /** Call this when the server has answered a request successfully. */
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

/** Holds one upstream session, and reopens it on demand after it is lost. */
export class Reconnector {
  private opening: Promise<UpstreamSession> | undefined;
  private attempt: AbortController | undefined;
  private opened: UpstreamSession | undefined;
  /** Includes replaced sessions, which stay open while they have requests in flight. */
  private sessions: UpstreamSession[] = [];

  constructor(private readonly connect: (attempt: AbortController) => Promise<UpstreamSession>) {}

  get current(): UpstreamSession | undefined {
    return this.opened?.handshake.connection.isUsable ? this.opened : undefined;
  }

  /** The session that is open or opening. Never starts a connection. */
  peek(): Promise<UpstreamSession> | undefined {
    return this.opened && !this.current ? undefined : this.opening;
  }

  /** The session, opened if necessary. Concurrent callers share one attempt. */
  get(): Promise<UpstreamSession> {
    this.opening = this.peek() ?? this.open();
    return this.opening;
  }

  drop(cause: RefusalError): void {
    this.attempt?.abort(cause);
    for (const { handshake } of this.sessions.splice(0)) {
      handshake.connection.close(withServerName(handshake.server, cause));
    }
    this.attempt = this.opening = this.opened = undefined;
  }

  private async open(): Promise<UpstreamSession> {
    const attempt = new AbortController();
    this.attempt = attempt;
    this.opened = undefined;
    try {
      const session = await this.connect(attempt);
      if (attempt.signal.aborted) {
        session.handshake.connection.close(RefusalError.from(attempt.signal.reason));
        attempt.signal.throwIfAborted();
      }
      this.opened = session;
      this.sessions = this.sessions.filter(({ handshake }) => !handshake.connection.isClosed);
      this.sessions.push(session);
      return session;
    } catch (error) {
      if (this.attempt === attempt) {
        this.opening = undefined;
      }
      throw error;
    }
  }
}

/** Adds the server's name, so that an agent with many servers knows which one failed. */
function withServerName(server: string, cause: RefusalError): RefusalError {
  const message = `No answer from server "${server}". ${cause.message}`;
  return cause instanceof UpstreamError
    ? cause
    : new RefusalError(cause.reason, message, cause.data);
}

/** Exponential backoff between the starts of a stdio server that keeps exiting. */
class RestartBackoff {
  private starts = 0;
  private lastStartAt = -Infinity;

  async beforeStart(server: string): Promise<void> {
    const elapsed = performance.now() - this.lastStartAt;
    if (elapsed > 2 * MAX_PAUSE_MS) {
      this.reset();
    }
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** (this.starts - FREE_STARTS), MAX_PAUSE_MS);
    const wait = this.starts < FREE_STARTS ? 0 : pause - elapsed;
    if (wait > MAX_WAIT_MS) {
      const seconds = Math.ceil(wait / 1000);
      const cause = `keeps stopping; see the daemon's log. Try again in ${seconds} seconds`;
      throw new UpstreamError(server, cause);
    }
    if (wait > 0) {
      await delay(wait);
    }
    this.starts += 1;
    this.lastStartAt = performance.now();
  }

  reset(): void {
    this.starts = 0;
  }
}

/** Creates the session, with a bridge if only one of the agent and the server is stateless. */
function openSession(handshake: CompletedHandshake, agent: AgentPeer): UpstreamSession {
  const isAgentStateless = isStatelessMessage(handshake.agentRequest);
  if (handshake.variant === 'stateless') {
    const session = new StatelessSession(handshake, agent);
    return isAgentStateless ? session : new StatelessServerBridge(session, agent);
  }
  const session = new StatefulSession(handshake, agent);
  return isAgentStateless ? new StatefulServerBridge(session, agent) : session;
}
