import type { LimitsConfig } from '../../config/schema.js';
import { errorCodeOf, RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt } from '../../platform/json/json-text.js';
import { objectAt } from '../../platform/json/values.js';
import { toAbortSignal, type AbortSignalLike } from '../../platform/network/signal.js';
import { InFlightLimit } from '../backpressure/in-flight-limit.js';
import { Semaphore } from '../backpressure/semaphore.js';
import type { RequestContext, AgentPeer } from '../endpoint.js';
import { CANCELLED_METHOD, untilCancelled } from '../rpc/cancellation.js';
import { IncomingRequests } from '../rpc/incoming.js';
import { normalizeRequestId, OutgoingRequests, type RequestSender } from '../rpc/outgoing.js';
import {
  createResult,
  editMessage,
  newRequestId,
  refusalResponse,
  type McpMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import {
  envelopeOfMessage,
  toInvalidMessage,
  messagesOf,
  type InvalidMessage,
  type ParsedFrame,
} from '../wire/parse.js';
import { isBroadcastMethod, LISTEN_METHOD, META_KEYS } from '../wire/stateless.js';
import { checkDefinitionLimits } from './definition-limits.js';
import { OrderedDeliveryQueue } from './delivery-queue.js';
import { UpstreamError, SessionExpiredError } from './errors.js';
import type { TransportReceiver, UpstreamTransport } from './transport.js';

const REQUEST_TOKEN = ['params', '_meta', 'progressToken'];
const PROGRESS_TOKEN = ['params', 'progressToken'];
/** Notifications, cancellations and answers may each fill an allowance before the server reads. */
const KINDS_OF_POST = 3;

export interface ServerConnectionOptions {
  readonly server: string;
  readonly agent: AgentPeer;
  readonly limits: () => LimitsConfig;
  /** Keeps everything but answers from the agent until `agree`. */
  readonly isHeld: boolean;
  readonly openTransport: (receiver: TransportReceiver) => UpstreamTransport;
  readonly onInvalid: (invalid: InvalidMessage) => void;
}

interface InFlightRequest extends RequestSender {
  readonly request: McpRequest;
  readonly agent: AgentPeer;
  readonly token?: { readonly own: string; readonly sent: string };
}

/** A server that cannot read a line cannot name it. Other errors with no id may be for notifications. */
function isParseError({ id, error }: McpResponse): boolean {
  return id === 'null' && error?.code === errorCodeOf('malformed-json');
}

/** JSON-RPC with one server over one transport: matches answers, and routes what else it sends. */
export class ServerConnection implements TransportReceiver {
  private readonly outgoing = new OutgoingRequests<InFlightRequest>();
  private readonly incoming = new IncomingRequests();
  private readonly lifetime = new AbortController();
  private readonly inbox: OrderedDeliveryQueue;
  private readonly posts: InFlightLimit;
  private readonly turnstile: Semaphore;
  private readonly transport: UpstreamTransport;
  private isAgreed = false;
  private isRetired = false;
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: ServerConnectionOptions) {
    this.inbox = new OrderedDeliveryQueue(options.isHeld);
    this.posts = new InFlightLimit({
      what: 'messages',
      limits: options.limits,
      times: KINDS_OF_POST,
    });
    this.transport = options.openTransport(this);
    this.turnstile = new Semaphore(this.transport.maxPosts ?? Infinity);
  }

  get isUsable(): boolean {
    return !this.isRetired && !this.closedBy;
  }

  get isClosed(): boolean {
    return this.closedBy !== undefined;
  }

  /** What is in flight, oldest first, but for subscriptions, which never end by themselves. */
  private get calls(): InFlightRequest[] {
    return this.outgoing.deliveries.filter(({ request }) => request.method !== LISTEN_METHOD);
  }

  get hasStreams(): boolean {
    return this.transport.hasStreams;
  }

  /** Rejects when the connection closes, for a request that the firewall holds open itself. */
  untilClosed(signal: AbortSignalLike): Promise<never> {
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

  request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const { signal, agent } = call;
    if (this.closedBy) {
      return Promise.reject(this.closedBy);
    }
    try {
      call.beforeSend?.(request);
    } catch (error) {
      return Promise.reject(RefusalError.from(error));
    }
    const token = this.chooseToken(request);
    const flight: InFlightRequest = {
      request,
      agent,
      token,
      send: (sent) => {
        this.transport.send(sent, call).catch((error: unknown) => {
          if (this.outgoing.find(sent.id) === flight) {
            this.settle(sent.id, RefusalError.from(error));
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
    const sent = isRenamed ? editMessage(request, REQUEST_TOKEN, token.sent) : request;
    return this.outgoing.send(sent, signal, flight);
  }

  /** Sends what needs no answer, and tells whether it arrived. If not, the next request reports why. */
  async post(message: McpNotification | McpResponse, size = message.text.length): Promise<boolean> {
    if (this.closedBy) {
      return false;
    }
    if (this.posts.acquire(size)) {
      const cause = 'was disconnected because it does not read what it is sent';
      this.close(new UpstreamError(this.options.server, cause));
      return false;
    }
    try {
      await this.turnstile.run(() =>
        this.closedBy ? Promise.reject(this.closedBy) : this.transport.send(message),
      );
      return true;
    } catch {
      return false;
    } finally {
      this.posts.release(size);
    }
  }

  receive(parsed: ParsedFrame, relatedId?: string): void {
    for (const message of messagesOf(parsed)) {
      const { id = 'null', isResponse } = envelopeOfMessage(message);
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

  close(cause: RefusalError): void {
    if (!this.closedBy) {
      this.inbox.close();
      this.closedBy = cause;
      this.lifetime.abort();
      this.outgoing.failAll(cause);
      this.incoming.cancelAll();
      this.transport.close();
    }
  }

  private dispatch(message: McpMessage | InvalidMessage, relatedId: string | undefined): void {
    if (message.kind === 'invalid') {
      this.reject(message);
    } else if (message.kind === 'response' && isParseError(message)) {
      this.outgoing.settleSole(message);
    } else if (message.kind === 'response') {
      this.answer(message);
    } else if (message.kind === 'request') {
      void this.ask(message, this.peerFor(relatedId));
    } else if (message.method === CANCELLED_METHOD) {
      this.cancel(message);
    } else if (message.method === 'notifications/progress') {
      this.reportProgress(message);
    } else {
      this.peerForNotice(message, relatedId).notify(message);
    }
  }

  /** Over stdio a stateless server ends a subscription by cancelling the request that opened it. */
  private cancel(notification: McpNotification): void {
    const id = readJsonAt(notification.text, ['params', 'requestId']) ?? 'null';
    if (!this.incoming.has(id) && this.outgoing.find(id)?.request.method === LISTEN_METHOD) {
      this.settle(id, createResult(id));
    } else {
      this.incoming.cancel(notification);
    }
  }

  private answer(response: McpResponse): void {
    const method = this.outgoing.find(response.id)?.request.method ?? '';
    const refusal = checkDefinitionLimits(method, response, this.options.limits());
    if (refusal) {
      this.reject(toInvalidMessage(response, refusal));
    } else {
      this.settle(response.id, response);
    }
  }

  private settle(id: string, answer: McpResponse | RefusalError): void {
    this.outgoing.settle(id, answer);
    this.closeIfDrained();
  }

  private reject(invalid: InvalidMessage): void {
    const { envelope, refusal } = invalid;
    if (envelope.isResponse) {
      const message = `The answer of server "${this.options.server}" was not passed on. ${refusal.message}`;
      this.settle(envelope.id ?? 'null', new RefusalError(refusal.reason, message));
      return;
    }
    this.options.onInvalid(invalid);
    if (envelope.id !== undefined && envelope.method !== undefined) {
      void this.post(refusalResponse(refusal, envelope.id));
    }
  }

  private async ask(request: McpRequest, agent: AgentPeer): Promise<void> {
    const response = await this.incoming.answer(request, (signal) =>
      agent.request(request, signal),
    );
    if (response) {
      await this.post(response);
    }
  }

  private reportProgress(notification: McpNotification): void {
    const flight = this.findByToken(readJsonAt(notification.text, PROGRESS_TOKEN) ?? 'null');
    if (flight) {
      flight.agent.notify(editMessage(notification, PROGRESS_TOKEN, flight.token?.own));
    } else {
      // A task reports progress after the request that started it has been answered.
      this.options.agent.notify(notification);
    }
  }

  private peerForNotice(
    { method, params, text }: McpNotification,
    relatedId?: string,
  ): Pick<AgentPeer, 'notify'> {
    if (META_KEYS.subscriptionId in objectAt(params, '_meta')) {
      const id =
        relatedId ?? readJsonAt(text, ['params', '_meta', META_KEYS.subscriptionId]) ?? 'null';
      // A subscription that was cancelled has nobody left to tell.
      return this.outgoing.find(id)?.agent ?? { notify: () => undefined };
    }
    return relatedId === undefined && isBroadcastMethod(method)
      ? this.options.agent
      : this.peerFor(relatedId);
  }

  /** Without streams, the newest call is the likeliest cause of what a server sends. */
  private peerFor(relatedId: string | undefined): AgentPeer {
    if (relatedId !== undefined) {
      return this.outgoing.find(relatedId)?.agent ?? this.options.agent;
    }
    const newest = this.transport.hasStreams ? undefined : this.calls.at(-1);
    return newest?.agent ?? this.options.agent;
  }

  private chooseToken(request: McpRequest): InFlightRequest['token'] {
    const hasToken = 'progressToken' in objectAt(request.params, '_meta');
    const own = hasToken ? readJsonAt(request.text, REQUEST_TOKEN) : undefined;
    return own === undefined
      ? undefined
      : { own, sent: this.findByToken(own) ? newRequestId() : own };
  }

  private findByToken(token: string): InFlightRequest | undefined {
    const key = normalizeRequestId(token);
    return this.outgoing.deliveries.find(
      (flight) => flight.token && normalizeRequestId(flight.token.sent) === key,
    );
  }

  private closeIfDrained(): void {
    if (this.isRetired && this.calls.length === 0) {
      this.close(new SessionExpiredError(this.options.server));
    }
  }
}
