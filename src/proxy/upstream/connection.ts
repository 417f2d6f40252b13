import type { Limits } from '../../config/schema.js';
import { codeOf, Refusal } from '../../enforcement/refusal.js';
import { toAbortSignal, type Signal } from '../../network/signal.js';
import { objectAt } from '../../platform/json/values.js';
import type { Call, Peer } from '../endpoint.js';
import { Allowance } from '../flow/allowance.js';
import { Turnstile } from '../flow/turnstile.js';
import { CANCELLED, untilCancelled } from '../rpc/cancellation.js';
import { IncomingRequests } from '../rpc/incoming.js';
import { looseKey, OutgoingRequests, type Delivery } from '../rpc/outgoing.js';
import { readJson } from '../wire/json-text.js';
import {
  createResult,
  edit,
  freshId,
  refusalResponse,
  type Message,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import {
  envelopeOfParsed,
  invalidate,
  membersOf,
  type Invalid,
  type Parsed,
} from '../wire/parse.js';
import { isBroadcast, LISTEN, META } from '../wire/stateless.js';
import { checkDefinitions } from './definition-limits.js';
import { ServerFailure, SessionExpired } from './failure.js';
import { Inbox } from './inbox.js';
import type { Receiver, Transport } from './transport.js';

const REQUEST_TOKEN = ['params', '_meta', 'progressToken'];
const PROGRESS_TOKEN = ['params', 'progressToken'];
/** Notifications, cancellations and answers may each fill an allowance before the server reads. */
const KINDS_OF_POST = 3;

export interface ConnectionOptions {
  readonly server: string;
  readonly agent: Peer;
  readonly limits: () => Limits;
  /** Keeps everything but answers from the agent until `agree`. */
  readonly isHeld: boolean;
  readonly openTransport: (receiver: Receiver) => Transport;
  readonly onInvalid: (invalid: Invalid) => void;
}

interface Flight extends Delivery {
  readonly request: Request;
  readonly agent: Peer;
  readonly token?: { readonly own: string; readonly sent: string };
}

/** A server that cannot read a line cannot name it. Other errors with no id may be for notifications. */
function isParseError({ id, error }: Response): boolean {
  return id === 'null' && error?.code === codeOf('malformed-json');
}

/** JSON-RPC with one server over one transport: matches answers, and routes what else it sends. */
export class ServerConnection implements Receiver {
  private readonly outgoing = new OutgoingRequests<Flight>();
  private readonly incoming = new IncomingRequests();
  private readonly lifetime = new AbortController();
  private readonly inbox: Inbox;
  private readonly posts: Allowance;
  private readonly turnstile: Turnstile;
  private readonly transport: Transport;
  private isAgreed = false;
  private isRetired = false;
  private closedBy: Refusal | undefined;

  constructor(private readonly options: ConnectionOptions) {
    this.inbox = new Inbox(options.isHeld);
    this.posts = new Allowance({ what: 'messages', limits: options.limits, times: KINDS_OF_POST });
    this.transport = options.openTransport(this);
    this.turnstile = new Turnstile(this.transport.maxPosts ?? Infinity);
  }

  get isUsable(): boolean {
    return !this.isRetired && !this.closedBy;
  }

  get isClosed(): boolean {
    return this.closedBy !== undefined;
  }

  /** What is in flight, oldest first, but for subscriptions, which never end by themselves. */
  private get calls(): Flight[] {
    return this.outgoing.deliveries.filter(({ request }) => request.method !== LISTEN);
  }

  get hasStreams(): boolean {
    return this.transport.hasStreams;
  }

  /** Rejects when the connection closes, for a request that the firewall holds open itself. */
  untilClosed(signal: Signal): Promise<never> {
    const either = AbortSignal.any([toAbortSignal(signal), this.lifetime.signal]);
    return untilCancelled(either).catch((error: unknown) => {
      // An agent that leaves does both, and that is no refusal.
      throw signal.aborted ? error : (this.closedBy ?? error);
    });
  }

  agree(revision: string): void {
    this.isAgreed = true;
    this.transport.agree?.(revision);
    this.inbox.release();
  }

  request(request: Request, call: Call): Promise<Response> {
    const { signal, agent } = call;
    if (this.closedBy) {
      return Promise.reject(this.closedBy);
    }
    try {
      call.beforeSend?.(request);
    } catch (error) {
      return Promise.reject(Refusal.from(error));
    }
    const token = this.chooseToken(request);
    const flight: Flight = {
      request,
      agent,
      token,
      send: (sent) => {
        this.transport.send(sent, call).catch((error: unknown) => {
          if (this.outgoing.find(sent.id) === flight) {
            this.settle(sent.id, Refusal.from(error));
          }
        });
      },
      cancel: (notification) => {
        // A handshake must not be cancelled, and until it is accepted nothing else may be sent.
        if (this.isAgreed) {
          // Until the server has taken this, it may not have taken the request either.
          void this.post(notification, request.text.length + notification.text.length);
        }
        this.closeIfDrained();
      },
    };
    const isRenamed = token && token.sent !== token.own;
    const sent = isRenamed ? edit(request, REQUEST_TOKEN, token.sent) : request;
    return this.outgoing.send(sent, signal, flight);
  }

  /** Sends what needs no answer, and tells whether it arrived. If not, the next request reports why. */
  async post(message: Notification | Response, size = message.text.length): Promise<boolean> {
    if (this.closedBy) {
      return false;
    }
    if (this.posts.take(size)) {
      const cause = 'was disconnected because it does not read what it is sent';
      this.close(new ServerFailure(this.options.server, cause));
      return false;
    }
    try {
      await this.turnstile.pass(() =>
        this.closedBy ? Promise.reject(this.closedBy) : this.transport.send(message),
      );
      return true;
    } catch {
      return false;
    } finally {
      this.posts.giveBack(size);
    }
  }

  receive(parsed: Parsed, relatedId?: string): void {
    for (const message of membersOf(parsed)) {
      const { id = 'null', isResponse } = envelopeOfParsed(message);
      // An answer costs what follows it a turn, so a flood of stray ones would pile up in the inbox.
      if (!isResponse || this.outgoing.awaits(id)) {
        const size = message.kind === 'invalid' ? 0 : message.text.length;
        this.inbox.add(isResponse, () => this.dispatch(message, relatedId), size);
      }
    }
  }

  retire(): void {
    this.isRetired = true;
    setImmediate(() => this.closeIfDrained());
  }

  close(cause: Refusal): void {
    if (!this.closedBy) {
      this.inbox.close();
      this.closedBy = cause;
      this.lifetime.abort();
      this.outgoing.failAll(cause);
      this.incoming.cancelAll();
      this.transport.close();
    }
  }

  private dispatch(message: Message | Invalid, relatedId: string | undefined): void {
    if (message.kind === 'invalid') {
      this.reject(message);
    } else if (message.kind === 'response' && isParseError(message)) {
      this.outgoing.settleSole(message);
    } else if (message.kind === 'response') {
      this.answer(message);
    } else if (message.kind === 'request') {
      void this.ask(message, this.peerFor(relatedId));
    } else if (message.method === CANCELLED) {
      this.cancel(message);
    } else if (message.method === 'notifications/progress') {
      this.reportProgress(message);
    } else {
      this.peerForNotice(message, relatedId).notify(message);
    }
  }

  /** Over stdio a stateless server ends a subscription by cancelling the request that opened it. */
  private cancel(notification: Notification): void {
    const id = readJson(notification.text, ['params', 'requestId']) ?? 'null';
    if (!this.incoming.has(id) && this.outgoing.find(id)?.request.method === LISTEN) {
      this.settle(id, createResult(id));
    } else {
      this.incoming.cancel(notification);
    }
  }

  private answer(response: Response): void {
    const method = this.outgoing.find(response.id)?.request.method ?? '';
    const refusal = checkDefinitions(method, response, this.options.limits());
    if (refusal) {
      this.reject(invalidate(response, refusal));
    } else {
      this.settle(response.id, response);
    }
  }

  private settle(id: string, answer: Response | Refusal): void {
    this.outgoing.settle(id, answer);
    this.closeIfDrained();
  }

  private reject(invalid: Invalid): void {
    const { envelope, refusal } = invalid;
    if (envelope.isResponse) {
      const message = `The answer of server "${this.options.server}" was not passed on. ${refusal.message}`;
      this.settle(envelope.id ?? 'null', new Refusal(refusal.reason, message));
      return;
    }
    this.options.onInvalid(invalid);
    if (envelope.id !== undefined && envelope.method !== undefined) {
      void this.post(refusalResponse(refusal, envelope.id));
    }
  }

  private async ask(request: Request, agent: Peer): Promise<void> {
    const response = await this.incoming.answer(request, (signal) =>
      agent.request(request, signal),
    );
    if (response) {
      await this.post(response);
    }
  }

  private reportProgress(notification: Notification): void {
    const flight = this.findByToken(readJson(notification.text, PROGRESS_TOKEN) ?? 'null');
    if (flight) {
      flight.agent.notify(edit(notification, PROGRESS_TOKEN, flight.token?.own));
    } else {
      // A task reports progress after the request that started it has been answered.
      this.options.agent.notify(notification);
    }
  }

  private peerForNotice(
    { method, params, text }: Notification,
    relatedId?: string,
  ): Pick<Peer, 'notify'> {
    if (META.subscriptionId in objectAt(params, '_meta')) {
      const id = relatedId ?? readJson(text, ['params', '_meta', META.subscriptionId]) ?? 'null';
      // A subscription that was cancelled has nobody left to tell.
      return this.outgoing.find(id)?.agent ?? { notify: () => undefined };
    }
    return relatedId === undefined && isBroadcast(method)
      ? this.options.agent
      : this.peerFor(relatedId);
  }

  /** Without streams, the newest call is the likeliest cause of what a server sends. */
  private peerFor(relatedId: string | undefined): Peer {
    if (relatedId !== undefined) {
      return this.outgoing.find(relatedId)?.agent ?? this.options.agent;
    }
    const newest = this.transport.hasStreams ? undefined : this.calls.at(-1);
    return newest?.agent ?? this.options.agent;
  }

  private chooseToken(request: Request): Flight['token'] {
    const hasToken = 'progressToken' in objectAt(request.params, '_meta');
    const own = hasToken ? readJson(request.text, REQUEST_TOKEN) : undefined;
    return own === undefined ? undefined : { own, sent: this.findByToken(own) ? freshId() : own };
  }

  private findByToken(token: string): Flight | undefined {
    const key = looseKey(token);
    return this.outgoing.deliveries.find(
      (flight) => flight.token && looseKey(flight.token.sent) === key,
    );
  }

  private closeIfDrained(): void {
    if (this.isRetired && this.calls.length === 0) {
      this.close(new SessionExpired(this.options.server));
    }
  }
}
