import type { CallAuditor } from '../../enforcement/call-auditor.js';
import { Refusal } from '../../enforcement/refusal.js';
import { stringAt } from '../../platform/json/values.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import { LARGE_MESSAGE, pauseForOthers } from '../flow/pause.js';
import { Cancellation, CANCELLED } from '../rpc/cancellation.js';
import { IncomingRequests } from '../rpc/incoming.js';
import { OutgoingRequests, type Delivery } from '../rpc/outgoing.js';
import { arrayOf } from '../wire/json-text.js';
import {
  refusalResponse,
  type Message,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { invalidate, type Batch, type Invalid, type Parsed } from '../wire/parse.js';
import { hasBatches } from '../wire/revisions.js';
import { isStateless } from '../wire/stateless.js';
import { checkStateless } from './stateless/check.js';
import { StatelessEdge } from './stateless/edge.js';
import { unusedIds } from './unused-ids.js';

/** Writes to the agent what is not an answer. */
export type Outlet = (message: Request | Notification) => void;

/** One answer, or a batch of them. */
export type Reply = Pick<Response, 'text' | 'error'>;

export interface AgentConnectionOptions {
  readonly caller: ConnectedAgent;
  /** Absent for all servers. */
  readonly server: string | undefined;
  readonly auditor: CallAuditor;
  /** For what belongs to no request. */
  readonly outlet: Outlet;
  readonly openEndpoint: (agent: Peer) => Endpoint;
  readonly onClose: () => void;
}

/** JSON-RPC with one agent, over whatever transport. */
export class AgentConnection {
  readonly endpoint: Endpoint;
  /** Known once `initialize` is answered. */
  revision: string | undefined;
  private readonly incoming = new IncomingRequests();
  private readonly outgoing = new OutgoingRequests<Delivery>(unusedIds());
  private closedBy: Refusal | undefined;
  /** Follows the parsing of a large request. What comes meanwhile waits too, and so keeps its order. */
  private pause: Promise<void> | undefined;
  private handshake: Promise<unknown> | undefined;

  constructor(readonly options: AgentConnectionOptions) {
    this.endpoint = new StatelessEdge(this.peerOn(options.outlet), options.openEndpoint);
  }

  /** Resolves with what the agent is owed in return. Related messages go to `outlet` meanwhile. */
  handle(parsed: Parsed, outlet = this.options.outlet): Promise<Reply | undefined> {
    return parsed.kind === 'batch'
      ? this.handleBatch(parsed, outlet)
      : this.handleOne(parsed, outlet);
  }

  /**
   * For a stateless HTTP request, whose id is its own affair: the clients that share a token
   * share this connection, and may all use the same one.
   */
  handleAlone(request: Request, outlet: Outlet, call: Omit<Call, 'agent'>): Promise<Response> {
    return this.dispatchInTurn(request, { ...call, agent: this.peerOn(outlet) }).catch(
      (error: unknown) => Refusal.from(error).toResponse(request.id),
    );
  }

  /** The firewall ends the connection: requests in flight are answered with `cause`. */
  close(cause: Refusal): void {
    this.closedBy = cause;
    this.endpoint.close(cause);
    this.outgoing.failAll(cause);
    this.options.onClose();
  }

  /** The agent has gone: its requests are cancelled. */
  abandon(): void {
    this.incoming.cancelAll();
    this.close(new Refusal('no-session', 'The agent has closed the connection.'));
  }

  private async handleBatch({ members }: Batch, outlet: Outlet): Promise<Reply | undefined> {
    await this.handshake;
    const refusal = new Refusal('invalid-message', 'Batches exist only up to MCP 2025-03-26.');
    const isAllowed = this.revision !== undefined && hasBatches(this.revision);
    // The members of a batch have no order, so a large one is started in parts.
    let turn: Promise<void> | undefined;
    let size = 0;
    const replies = await Promise.all(
      members.map((member) => {
        size += member.kind === 'request' ? member.text.length : 0;
        if (size > LARGE_MESSAGE) {
          turn = turn?.then(pauseForOthers) ?? pauseForOthers();
          size = 0;
        }
        return this.handleOne(isAllowed ? member : invalidate(member, refusal), outlet, turn);
      }),
    );
    const texts = replies.flatMap((reply) => reply?.text ?? []);
    return texts.length > 0 ? { text: arrayOf(texts) } : undefined;
  }

  private handleOne(
    message: Message | Invalid,
    outlet: Outlet,
    turn?: Promise<void>,
  ): Promise<Response | undefined> {
    if (message.kind === 'invalid') {
      return this.reject(message);
    }
    if (message.kind === 'request') {
      return this.answer(message, outlet, turn);
    }
    if (message.kind === 'response') {
      this.outgoing.settle(message.id, message);
    } else if (message.method === CANCELLED) {
      this.incoming.cancel(message);
    } else if (this.pause) {
      return this.pause.then(() => (this.closedBy ? undefined : this.handleOne(message, outlet)));
    } else {
      this.endpoint.notify(message);
    }
    return Promise.resolve(undefined);
  }

  private answer(
    request: Request,
    outlet: Outlet,
    turn?: Promise<void>,
  ): Promise<Response | undefined> {
    if (this.incoming.has(request.id)) {
      const refusal = new Refusal('invalid-message', 'A request with this id is still in flight.');
      return this.reject(invalidate(request, refusal));
    }
    const answered = this.incoming.answer(request, (signal) =>
      this.dispatchInTurn(request, { signal, agent: this.peerOn(outlet) }, turn),
    );
    if (request.method === 'initialize' && !isStateless(request)) {
      this.handshake = answered.then((response) => {
        this.revision = stringAt(response?.result, 'protocolVersion');
      });
    }
    return answered;
  }

  private dispatchInTurn(request: Request, call: Call, turn?: Promise<void>): Promise<Response> {
    if (request.text.length > LARGE_MESSAGE) {
      this.pause ??= pauseForOthers().then(() => (this.pause = undefined));
    }
    // A request can be cancelled, or lose its connection, while it waits.
    const started = (turn ?? this.pause)?.then(() =>
      call.signal.aborted || this.closedBy
        ? Promise.reject(this.closedBy ?? Cancellation.of(call.signal))
        : this.dispatch(request, call),
    );
    return started ?? this.dispatch(request, call);
  }

  private async dispatch(request: Request, call: Call): Promise<Response> {
    this.options.caller.learnFrom(request);
    try {
      if (isStateless(request)) {
        checkStateless(request);
      }
      return await this.endpoint.request(request, call);
    } catch (error) {
      const refusal = Refusal.from(error);
      return call.signal.aborted
        ? refusalResponse(refusal, request.id)
        : this.reject(invalidate(request, refusal));
    }
  }

  private async reject({ envelope, refusal }: Invalid): Promise<Response> {
    const { auditor, server } = this.options;
    await auditor.rejected({ server, from: 'agent', method: envelope.method }, refusal);
    if (envelope.isResponse) {
      // The id is the server's, which is still waiting. To the agent it would name another request.
      this.outgoing.settle(envelope.id ?? 'null', refusal);
      return refusalResponse(refusal);
    }
    return refusalResponse(refusal, envelope.id);
  }

  private peerOn(outlet: Outlet): Peer {
    return {
      request: (request, signal) =>
        this.outgoing.send(request, signal, { send: outlet, cancel: outlet }),
      notify: outlet,
    };
  }
}
