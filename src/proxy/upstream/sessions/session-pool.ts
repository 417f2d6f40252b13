import { setTimeout as delay } from 'node:timers/promises';
import type { RefusalError } from '../../../enforcement/refusal.js';
import type { AgentPeer, RequestContext } from '../../endpoint.js';
import { waitAtMost } from '../../rpc.js';
import {
  createNotification,
  createRequest,
  withMessageId,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { allowsInputRequired, clientCapabilitiesOf, METHODS } from '../../wire/protocol.js';
import { Reconnector, UpstreamConnector, type UpstreamOptions } from '../connector.js';
import { UpstreamError } from '../errors.js';
import { toDiscoverRequest } from '../handshake.js';
import type { UpstreamSession } from './upstream-session.js';

/** Limits the sessions of an agent that keeps changing its capabilities or roots. */
const MAX_SESSIONS = 16;

const LIST_ROOTS_METHOD = 'roots/list';

const ASK_WITHIN_MS = 1000;
/** No message signals that a server has applied its roots, so we wait this long. */
const SETTLE_MS = 200;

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
export class UpstreamSessionPool {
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
