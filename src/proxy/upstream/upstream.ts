import { setTimeout as delay } from 'node:timers/promises';
import { RefusalError } from '../../enforcement/refusal.js';
import type { AgentPeer, RequestContext } from '../endpoint.js';
import type { AgreedProfile } from '../profiles/negotiation.js';
import { waitAtMost } from '../rpc.js';
import {
  createNotification,
  createRequest,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import {
  allowsInputRequired,
  clientCapabilitiesOf,
  isHandshakeMethod,
  isStatelessMessage,
  METHODS,
} from '../wire/protocol.js';
import { SessionRestorer } from '../wire/session-replay.js';
import { Reconnector, UpstreamConnector, type UpstreamOptions } from './connector.js';
import { SessionExpiredError, UpstreamError } from './errors.js';
import { toDiscoverRequest } from './handshake.js';
import type { UpstreamSession } from './sessions/upstream-session.js';

/** Limits the sessions of an agent that keeps changing its capabilities or roots. */
const MAX_SESSIONS = 16;

const LIST_ROOTS_METHOD = 'roots/list';

const ASK_WITHIN_MS = 1000;
/** No message signals that a server has applied its roots, so we wait this long. */
const SETTLE_MS = 200;

interface StatefulEntry {
  readonly agentRequest: McpRequest;
  readonly reconnector: Reconnector;
  readonly state: SessionRestorer;
  /** Set when the agent's handshake failed the profile check. Later requests fail the same way. */
  refusedBy?: RefusalError;
}

/** One server as used by one agent connection. Messages are sent only after a checked handshake. */
export class UpstreamServer {
  private readonly connector: UpstreamConnector;
  private stateful: StatefulEntry | undefined;
  private readonly stateless: SessionPool;
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: UpstreamOptions) {
    this.connector = new UpstreamConnector(options);
    this.stateless = new SessionPool(options);
  }

  get profiles(): readonly AgreedProfile[] {
    const session =
      this.stateful?.reconnector.current ??
      this.reconnectors.find(({ current }) => current)?.current;
    return session?.handshake.profiles ?? [];
  }

  private get reconnectors(): Reconnector[] {
    return [...(this.stateful ? [this.stateful.reconnector] : []), ...this.stateless.reconnectors];
  }

  /** Resolves once the handshake has succeeded and the server's profiles are checked. */
  async open(message: McpRequest | McpNotification): Promise<UpstreamSession> {
    if (this.closedBy) {
      throw this.closedBy;
    }
    const isRequest = message.kind === 'request';
    if (isRequest && isStatelessMessage(message)) {
      return this.stateless.open(message);
    }
    if (isRequest && message.method === 'initialize' && message !== this.stateful?.agentRequest) {
      return this.startSession(message);
    }
    if (this.stateful?.refusedBy) {
      throw this.stateful.refusedBy;
    }
    const reconnector = isRequest ? this.stateful?.reconnector : this.reconnectors[0];
    if (!reconnector) {
      throw new RefusalError('no-session', 'No session is open. Send "initialize" first.');
    }
    return reconnector.current ?? reconnector.get();
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const send = (): Promise<McpResponse> =>
      isStatelessMessage(request)
        ? this.stateless.request(request, context)
        : this.inSession(request, context);
    return send().catch((error: unknown) => {
      // Retry only here: this is the one failure after which the request is known not to have run.
      if (error instanceof SessionExpiredError) {
        return send();
      }
      throw error;
    });
  }

  /** Resolves once the notification is delivered, or delivery has failed. */
  async notify(notification: McpNotification): Promise<void> {
    await this.reconnectors[0]?.peek()?.then(
      (session) => session.notify(notification),
      () => undefined,
    );
  }

  forgetTools(): void {
    this.reconnectors.forEach(({ current }) => current?.tools.forget());
  }

  /** Closes sessions opened under other settings, so that the next handshake is checked again. */
  reconfigure(): void {
    if (this.connector.reconfigure()) {
      this.drop('was disconnected because its configuration changed');
      delete this.stateful?.refusedBy;
    }
  }

  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.stateful?.reconnector.drop(cause);
    this.stateless.close(cause);
  }

  private async inSession(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await (await this.open(request)).request(request, context);
    if (!response.error && !isHandshakeMethod(request.method)) {
      this.stateful?.state.observe(request);
      this.connector.noteSuccess();
    }
    return response;
  }

  private async startSession(agentRequest: McpRequest): Promise<UpstreamSession> {
    this.drop('was disconnected by a new handshake');
    const state = new SessionRestorer();
    const reconnector = new Reconnector((attempt) =>
      this.connector.connect(agentRequest, state.replay(), attempt),
    );
    const stateful: StatefulEntry = { agentRequest, reconnector, state };
    this.stateful = stateful;
    return reconnector.get().catch((error: unknown) => {
      if (error instanceof RefusalError && error.reason === 'profile-missing') {
        stateful.refusedBy = error;
      }
      throw error;
    });
  }

  private drop(cause: string): void {
    const failure = new UpstreamError(this.options.name, cause);
    this.stateful?.reconnector.drop(failure);
    this.stateless.drop(failure);
  }
}

interface PoolEntry {
  readonly connector: UpstreamConnector;
  readonly reconnector: Reconnector;
  /** Only over HTTP, where clients in many projects may share a token and so this pool. */
  readonly roots: SessionRoots | undefined;
}

/**
 * The sessions for one agent connection's stateless requests. A stateless server needs only one. A
 * stateful server learns capabilities and roots once, so each combination gets its own session.
 */
class SessionPool {
  /** Least recently used first. */
  private readonly entries = new Map<string, PoolEntry>();
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: UpstreamOptions) {}

  get reconnectors(): Reconnector[] {
    return Array.from(this.entries.values(), ({ reconnector }) => reconnector);
  }

  open(request: McpRequest): Promise<UpstreamSession> {
    return this.entryFor(request).reconnector.get();
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const answer = this.needsRoots(request) ? await askForRoots(context) : undefined;
    const usual = this.entryFor(request);
    const { reconnector, connector, roots } =
      !answer || usual.roots?.match(answer) ? usual : this.entryFor(request, answer);
    const session = await reconnector.get();
    // A `roots/list` on a request's own stream applies to that request alone.
    const { hasStreams } = session.handshake.connection;
    const agent = roots && !hasStreams ? roots.intercept(context.agent) : context.agent;
    const response = await session.request(request, { ...context, agent });
    if (!response.error && request.method !== METHODS.discover) {
      connector.noteSuccess();
    }
    return response;
  }

  /** Closes every session. The next request opens a new one. */
  drop(cause: RefusalError): void {
    this.reconnectors.forEach((reconnector) => reconnector.drop(cause));
    this.entries.clear();
  }

  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.drop(cause);
  }

  /** Only their roots distinguish clients that share a token, so each call is asked for them. */
  private needsRoots(request: McpRequest): boolean {
    const canAsk = allowsInputRequired(request.method) && 'roots' in clientCapabilitiesOf(request);
    return canAsk && this.entryFor(request).roots?.areWanted === true;
  }

  private entryFor(request: McpRequest, roots?: McpResponse): PoolEntry {
    if (this.closedBy) {
      throw this.closedBy;
    }
    const capabilities = Object.entries(clientCapabilitiesOf(request));
    const stateless = [...this.entries].find(
      ([, { reconnector }]) => reconnector.current?.handshake.variant === 'stateless',
    );
    const sorted = capabilities.map((each) => JSON.stringify(each)).sort();
    const key = stateless?.[0] ?? JSON.stringify([sorted, roots && serializeRoots(roots)]);
    const entry = this.entries.get(key) ?? this.createEntry(toDiscoverRequest(request), roots);
    this.entries.delete(key);
    this.entries.set(key, entry);

    const [oldest] = this.entries;
    if (oldest && this.entries.size > MAX_SESSIONS) {
      this.entries.delete(oldest[0]);
      const cause = new UpstreamError(this.options.name, 'has too many sessions open');
      oldest[1].reconnector.drop(cause);
    }
    return entry;
  }

  private createEntry(agentRequest: McpRequest, answer: McpResponse | undefined): PoolEntry {
    const { project, agent } = this.options;
    const roots = project === undefined ? new SessionRoots(answer) : undefined;
    const options = { ...this.options, agent: roots?.intercept(agent) ?? agent };
    const connector = new UpstreamConnector(options);
    const reconnector = new Reconnector(async (attempt) => {
      const session = await connector.connect(agentRequest, [], attempt);
      if (answer) {
        void session.notify(createNotification(METHODS.initialized));
        await roots?.untilTaken();
      }
      return session;
    });
    return { connector, reconnector, roots };
  }
}

async function askForRoots({ agent, signal }: RequestContext): Promise<McpResponse> {
  const answer = await agent.request(createRequest(LIST_ROOTS_METHOD), signal);
  signal.throwIfAborted();
  return answer;
}

/** The roots of one session with a stateful server. Once set, they never change. */
class SessionRoots {
  /** Whether the server requests roots outside any call, and so may cache them. */
  areWanted = false;
  private onAsked: (() => void) | undefined;

  /** Without an `answer`, the first successful response from an agent is kept. */
  constructor(private answer?: McpResponse) {}

  match(answer: McpResponse): boolean {
    return this.answer !== undefined && serializeRoots(this.answer) === serializeRoots(answer);
  }

  /** Wraps `agent` so that `roots/list` is answered from the kept roots, once there are some. */
  intercept(agent: AgentPeer): AgentPeer {
    return {
      ...agent,
      request: async (request, signal) => {
        if (request.method !== LIST_ROOTS_METHOD) {
          return agent.request(request, signal);
        }
        this.areWanted = true;
        this.onAsked?.();
        const answer = this.answer ?? (await agent.request(request, signal));
        this.answer ??= answer.error ? undefined : answer;
        return withMessageId(this.answer ?? answer, request.id);
      },
    };
  }

  /** Waits for a newly opened session to fetch and apply its roots. */
  async untilTaken(): Promise<void> {
    await waitAtMost(ASK_WITHIN_MS, new Promise<void>((resolve) => (this.onAsked = resolve)));
    await delay(SETTLE_MS);
  }
}

function serializeRoots({ result }: McpResponse): string {
  return JSON.stringify(result.roots ?? null);
}
