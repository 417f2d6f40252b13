import type { Refusal } from '../../../enforcement/refusal.js';
import type { Call } from '../../endpoint.js';
import {
  createNotification,
  createRequest,
  type Request,
  type Response,
} from '../../wire/message.js';
import { canAskForInput, capabilitiesOf, DISCOVER } from '../../wire/stateless.js';
import { Connector, type ConnectorOptions } from '../connector.js';
import { ServerFailure } from '../failure.js';
import { LinkKeeper } from '../link-keeper.js';
import { asDiscover } from '../openers.js';
import { KeptRoots, LIST_ROOTS, rootsIn } from './kept-roots.js';
import type { Link } from './link.js';
import { INITIALIZED } from './session-link.js';

/** An agent that keeps changing its capabilities or roots does not get sessions without end. */
const MAX_SEATS = 16;

interface Seat {
  readonly connector: Connector;
  readonly keeper: LinkKeeper;
  /** Only over HTTP, where clients in many projects may share a token and so this pool. */
  readonly roots: KeptRoots | undefined;
}

/**
 * The links that carry one connection's stateless requests. A stateless server needs one. An older
 * server learns a client's capabilities and roots once, so it gets a session for each set of them.
 */
export class StatelessPool {
  /** The one used longest ago comes first. */
  private readonly seats = new Map<string, Seat>();
  private closedBy: Refusal | undefined;

  constructor(private readonly options: ConnectorOptions) {}

  get keepers(): LinkKeeper[] {
    return Array.from(this.seats.values(), ({ keeper }) => keeper);
  }

  open(request: Request): Promise<Link> {
    return this.seatFor(request).keeper.get();
  }

  async request(request: Request, call: Call): Promise<Response> {
    const answer = this.needsRoots(request) ? await askForRoots(call) : undefined;
    const usual = this.seatFor(request);
    const { keeper, connector, roots } =
      !answer || usual.roots?.match(answer) ? usual : this.seatFor(request, answer);
    const link = await keeper.get();
    // What a server asks on a call's own stream, it asks for that call alone.
    const { hasStreams } = link.handshake.connection;
    const agent = roots && !hasStreams ? roots.inFrontOf(call.agent) : call.agent;
    const response = await link.request(request, { ...call, agent });
    if (!response.error && request.method !== DISCOVER) {
      connector.noteSuccess();
    }
    return response;
  }

  /** Lets every link go. The next request opens another. */
  drop(cause: Refusal): void {
    this.keepers.forEach((keeper) => keeper.drop(cause));
    this.seats.clear();
  }

  close(cause: Refusal): void {
    this.closedBy = cause;
    this.drop(cause);
  }

  /** Nothing else tells two clients apart, so each call is asked for its roots. */
  private needsRoots(request: Request): boolean {
    const canAsk = canAskForInput(request.method) && 'roots' in capabilitiesOf(request);
    return canAsk && this.seatFor(request).roots?.areWanted === true;
  }

  private seatFor(request: Request, roots?: Response): Seat {
    if (this.closedBy) {
      throw this.closedBy;
    }
    const capabilities = Object.entries(capabilitiesOf(request)).map((each) =>
      JSON.stringify(each),
    );
    const [statelessKey] =
      [...this.seats].find(([, { keeper }]) => keeper.current?.handshake.dialect === 'stateless') ??
      [];
    const key = statelessKey ?? JSON.stringify([capabilities.sort(), roots && rootsIn(roots)]);
    const seat = this.seats.get(key) ?? this.createSeat(asDiscover(request), roots);
    this.seats.delete(key);
    this.seats.set(key, seat);

    const [idlest] = this.seats;
    if (idlest && this.seats.size > MAX_SEATS) {
      this.seats.delete(idlest[0]);
      idlest[1].keeper.drop(new ServerFailure(this.options.name, 'has too many sessions open'));
    }
    return seat;
  }

  private createSeat(opener: Request, answer: Response | undefined): Seat {
    const { project, agent } = this.options;
    const roots = project === undefined ? new KeptRoots(answer) : undefined;
    const connector = new Connector({ ...this.options, agent: roots?.inFrontOf(agent) ?? agent });
    const keeper = new LinkKeeper(async (attempt) => {
      const link = await connector.connect(opener, [], attempt);
      if (answer) {
        void link.notify(createNotification(INITIALIZED));
        await roots?.untilTaken();
      }
      return link;
    });
    return { connector, keeper, roots };
  }
}

async function askForRoots({ agent, signal }: Call): Promise<Response> {
  const answer = await agent.request(createRequest(LIST_ROOTS), signal);
  signal.throwIfAborted();
  return answer;
}
