import type { RefusalError } from '../../../enforcement/refusal.js';
import type { RequestContext } from '../../endpoint.js';
import {
  createNotification,
  createRequest,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  allowsInputRequired,
  clientCapabilitiesOf,
  DISCOVER_METHOD,
} from '../../wire/stateless.js';
import { UpstreamConnector, type UpstreamOptions } from '../connector.js';
import { UpstreamError } from '../errors.js';
import { toDiscoverRequest } from '../handshake-requests.js';
import { Reconnector } from '../reconnector.js';
import { SessionRoots, LIST_ROOTS_METHOD, serializeRoots } from './session-roots.js';
import { INITIALIZED_METHOD } from './stateful-session.js';
import type { UpstreamSession } from './upstream-session.js';

/** An agent that keeps changing its capabilities or roots does not get sessions without end. */
const MAX_SEATS = 16;

interface PoolEntry {
  readonly connector: UpstreamConnector;
  readonly keeper: Reconnector;
  /** Only over HTTP, where clients in many projects may share a token and so this pool. */
  readonly roots: SessionRoots | undefined;
}

/**
 * The links that carry one connection's stateless requests. A stateless server needs one. An older
 * server learns a client's capabilities and roots once, so it gets a session for each set of them.
 */
export class UpstreamSessionPool {
  /** The one used longest ago comes first. */
  private readonly seats = new Map<string, PoolEntry>();
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: UpstreamOptions) {}

  get keepers(): Reconnector[] {
    return Array.from(this.seats.values(), ({ keeper }) => keeper);
  }

  open(request: McpRequest): Promise<UpstreamSession> {
    return this.seatFor(request).keeper.get();
  }

  async request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const answer = this.needsRoots(request) ? await askForRoots(call) : undefined;
    const usual = this.seatFor(request);
    const { keeper, connector, roots } =
      !answer || usual.roots?.match(answer) ? usual : this.seatFor(request, answer);
    const link = await keeper.get();
    // What a server asks on a call's own stream, it asks for that call alone.
    const { hasStreams } = link.handshake.connection;
    const agent = roots && !hasStreams ? roots.inFrontOf(call.agent) : call.agent;
    const response = await link.request(request, { ...call, agent });
    if (!response.error && request.method !== DISCOVER_METHOD) {
      connector.noteSuccess();
    }
    return response;
  }

  /** Lets every link go. The next request opens another. */
  drop(cause: RefusalError): void {
    this.keepers.forEach((keeper) => keeper.drop(cause));
    this.seats.clear();
  }

  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.drop(cause);
  }

  /** Nothing else tells two clients apart, so each call is asked for its roots. */
  private needsRoots(request: McpRequest): boolean {
    const canAsk = allowsInputRequired(request.method) && 'roots' in clientCapabilitiesOf(request);
    return canAsk && this.seatFor(request).roots?.areWanted === true;
  }

  private seatFor(request: McpRequest, roots?: McpResponse): PoolEntry {
    if (this.closedBy) {
      throw this.closedBy;
    }
    const capabilities = Object.entries(clientCapabilitiesOf(request)).map((each) =>
      JSON.stringify(each),
    );
    const [statelessKey] =
      [...this.seats].find(([, { keeper }]) => keeper.current?.handshake.variant === 'stateless') ??
      [];
    const key =
      statelessKey ?? JSON.stringify([capabilities.sort(), roots && serializeRoots(roots)]);
    const seat = this.seats.get(key) ?? this.createSeat(toDiscoverRequest(request), roots);
    this.seats.delete(key);
    this.seats.set(key, seat);

    const [idlest] = this.seats;
    if (idlest && this.seats.size > MAX_SEATS) {
      this.seats.delete(idlest[0]);
      idlest[1].keeper.drop(new UpstreamError(this.options.name, 'has too many sessions open'));
    }
    return seat;
  }

  private createSeat(opener: McpRequest, answer: McpResponse | undefined): PoolEntry {
    const { project, agent } = this.options;
    const roots = project === undefined ? new SessionRoots(answer) : undefined;
    const connector = new UpstreamConnector({
      ...this.options,
      agent: roots?.inFrontOf(agent) ?? agent,
    });
    const keeper = new Reconnector(async (attempt) => {
      const link = await connector.connect(opener, [], attempt);
      if (answer) {
        void link.notify(createNotification(INITIALIZED_METHOD));
        await roots?.untilTaken();
      }
      return link;
    });
    return { connector, keeper, roots };
  }
}

async function askForRoots({ agent, signal }: RequestContext): Promise<McpResponse> {
  const answer = await agent.request(createRequest(LIST_ROOTS_METHOD), signal);
  signal.throwIfAborted();
  return answer;
}
