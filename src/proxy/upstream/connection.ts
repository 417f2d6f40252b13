import type { LimitsConfig } from '../../config/schema.js';
import { rpcErrorCodeOf, RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt } from '../../platform/json/json-text.js';
import { objectAt } from '../../platform/json/values.js';
import { toAbortSignal, type AbortSignalLike } from '../../platform/network/signal.js';
import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';
import { InFlightLimit, Semaphore } from '../backpressure.js';
import type { AgentPeer, RequestContext } from '../endpoint.js';
import {
  IncomingRequests,
  isSameRequestId,
  OutgoingRequests,
  untilCancelled,
  type RequestSender,
} from '../rpc.js';
import {
  createResponse,
  editMessage,
  newRequestId,
  toRpcErrorResponse,
  type McpMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import {
  envelopeOfMessage,
  frameMessages,
  toInvalidMessage,
  type InvalidMessage,
  type ParsedFrame,
} from '../wire/parse.js';
import { isConnectionWideNotification, META_KEYS, METHODS } from '../wire/protocol.js';
import { checkToolListComplexity } from './definition-limits.js';
import { refusedResponseError, SessionExpiredError, UpstreamError } from './errors.js';
import type { TransportReceiver, UpstreamTransport } from './transport.js';

const REQUEST_TOKEN = ['params', '_meta', 'progressToken'];
const PROGRESS_TOKEN = ['params', 'progressToken'];
/** Notifications, cancellations and responses each have their own limit, and share this queue. */
const KINDS_OF_POST = 3;

/** Limits on the messages held for a server whose handshake is not accepted yet. */
const MAX_HELD = 100;
const MAX_HELD_CHARACTERS = 8 * 1024 * 1024;

interface ServerConnectionOptions {
  readonly server: string;
  readonly agent: AgentPeer;
  readonly limits: () => LimitsConfig;
  /** Holds back the server's requests and notifications until `accept` is called. */
  readonly isHeld: boolean;
  readonly openTransport: (receiver: TransportReceiver) => UpstreamTransport;
  readonly onInvalid: (invalid: InvalidMessage) => void;
}

interface InFlightRequest extends RequestSender {
  readonly request: McpRequest;
  readonly agent: AgentPeer;
  readonly token?: { readonly own: string; readonly sent: string };
}

/** A parse error has a null id (JSON-RPC 2.0, 5). Other null ids may answer a notification. */
function isParseError({ id, error }: McpResponse): boolean {
  return id === 'null' && error?.code === rpcErrorCodeOf('malformed-json');
}

/** The JSON-RPC connection with one server: matches responses, and routes its other messages. */
export class ServerConnection implements TransportReceiver {
  private readonly outgoing = new OutgoingRequests<InFlightRequest>();
  private readonly incoming = new IncomingRequests();
  private readonly lifetime = new AbortController();
  private readonly queue: DeliveryQueue;
  private readonly posts: InFlightLimit;
  private readonly semaphore: Semaphore;
  private readonly transport: UpstreamTransport;
  private isAccepted = false;
  private isRetired = false;
  private closedBy: RefusalError | undefined;

  constructor(private readonly options: ServerConnectionOptions) {
    this.queue = new DeliveryQueue(options.isHeld);
    const { limits } = options;
    this.posts = new InFlightLimit({ what: 'messages', limits, times: KINDS_OF_POST });
    this.transport = options.openTransport(this);
    this.semaphore = new Semaphore(this.transport.maxPosts ?? Infinity);
  }

  get isUsable(): boolean {
    return !this.isRetired && !this.closedBy;
  }

  get isClosed(): boolean {
    return this.closedBy !== undefined;
  }

  /** The requests in flight, oldest first, without subscriptions, which stay open indefinitely. */
  private get calls(): InFlightRequest[] {
    return this.outgoing.senders.filter(({ request }) => request.method !== METHODS.listen);
  }

  get hasStreams(): boolean {
    return this.transport.hasStreams;
  }

  /** Rejects on cancellation or close. For a request that the firewall itself keeps open. */
  untilClosed(signal: AbortSignalLike): Promise<never> {
    const either = AbortSignal.any([toAbortSignal(signal), this.lifetime.signal]);
    return untilCancelled(either).catch((error: unknown) => {
      // An agent that disconnects causes both. That is a cancellation, not a refusal.
      throw signal.aborted ? error : (this.closedBy ?? error);
    });
  }

  accept(revision: string): void {
    this.isAccepted = true;
    this.transport.accept?.(revision);
    this.queue.release();
  }

  request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const { signal, agent } = context;
    if (this.closedBy) {
      return Promise.reject(this.closedBy);
    }
    try {
      context.beforeSend?.(request);
    } catch (error) {
      return Promise.reject(RefusalError.from(error));
    }
    const token = this.chooseToken(request);
    const pending: InFlightRequest = {
      request,
      agent,
      token,
      send: (sent) => {
        this.transport.send(sent, context).catch((error: unknown) => {
          if (this.outgoing.find(sent.id) === pending) {
            this.settle(sent.id, RefusalError.from(error));
          }
        });
      },
      cancel: (notification) => {
        // `initialize` must not be cancelled (MCP 2025-11-25, Cancellation, rule 2).
        if (this.isAccepted) {
          // Count the request's size too: the server may not have read that yet either.
          void this.post(notification, request.text.length + notification.text.length);
        }
        this.closeIfDrained();
      },
    };
    const isRenamed = token && token.sent !== token.own;
    const sent = isRenamed ? editMessage(request, REQUEST_TOKEN, token.sent) : request;
    return this.outgoing.send(sent, signal, pending);
  }

  /** Sends a notification or a response, and resolves with whether it was delivered. */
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
      await this.semaphore.run(() =>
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
    for (const message of frameMessages(parsed)) {
      const { id = 'null', isResponse } = envelopeOfMessage(message);
      // Drop stray responses here. Each delays the queue by a turn, so a flood would pile up.
      if (!isResponse || this.outgoing.awaits(id)) {
        const size = message.kind === 'invalid' ? 0 : message.text.length;
        this.queue.add(isResponse, () => this.dispatch(message, relatedId), size);
      }
    }
  }

  retire(): void {
    this.isRetired = true;
    setImmediate(() => this.closeIfDrained());
  }

  close(cause: RefusalError): void {
    if (!this.closedBy) {
      this.queue.close();
      this.closedBy = cause;
      this.lifetime.abort();
      this.outgoing.settleAll(cause);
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
      void this.relayRequest(message, this.peerFor(relatedId));
    } else if (message.method === METHODS.cancelled) {
      this.cancel(message);
    } else if (message.method === 'notifications/progress') {
      this.reportProgress(message);
    } else {
      this.peerForNotification(message, relatedId).notify(message);
    }
  }

  /** Over stdio, a stateless server may end a subscription by cancelling the listen request. */
  private cancel(notification: McpNotification): void {
    const id = readJsonAt(notification.text, ['params', 'requestId']) ?? 'null';
    if (!this.incoming.has(id) && this.outgoing.find(id)?.request.method === METHODS.listen) {
      this.settle(id, createResponse(id));
    } else {
      this.incoming.cancel(notification);
    }
  }

  private answer(response: McpResponse): void {
    const method = this.outgoing.find(response.id)?.request.method ?? '';
    const refusal = checkToolListComplexity(method, response, this.options.limits());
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
      this.settle(envelope.id ?? 'null', refusedResponseError(this.options.server, refusal));
      return;
    }
    this.options.onInvalid(invalid);
    if (envelope.id !== undefined && envelope.method !== undefined) {
      void this.post(toRpcErrorResponse(refusal, envelope.id));
    }
  }

  private async relayRequest(request: McpRequest, agent: AgentPeer): Promise<void> {
    const response = await this.incoming.answer(request, (signal) =>
      agent.request(request, signal),
    );
    if (response) {
      await this.post(response);
    }
  }

  private reportProgress(notification: McpNotification): void {
    const pending = this.findByToken(readJsonAt(notification.text, PROGRESS_TOKEN) ?? 'null');
    if (pending) {
      pending.agent.notify(editMessage(notification, PROGRESS_TOKEN, pending.token?.own));
    } else {
      // A task keeps its progress token after its request is answered (MCP 2025-11-25, Progress).
      this.options.agent.notify(notification);
    }
  }

  private peerForNotification(
    { method, params, text }: McpNotification,
    relatedId?: string,
  ): Pick<AgentPeer, 'notify'> {
    if (META_KEYS.subscriptionId in objectAt(params, '_meta')) {
      const path = ['params', '_meta', META_KEYS.subscriptionId];
      const id = relatedId ?? readJsonAt(text, path) ?? 'null';
      // Notifications for a cancelled subscription are dropped.
      return this.outgoing.find(id)?.agent ?? { notify: () => undefined };
    }
    return relatedId === undefined && isConnectionWideNotification(method)
      ? this.options.agent
      : this.peerFor(relatedId);
  }

  /** Without per-request streams, a server's message is attributed to the newest request. */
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
    return this.outgoing.senders.find(
      (each) => each.token && isSameRequestId(each.token.sent, token),
    );
  }

  private closeIfDrained(): void {
    if (this.isRetired && this.calls.length === 0) {
      this.close(new SessionExpiredError(this.options.server));
    }
  }
}

/**
 * Delivers a server's messages in the order they were sent. A response travels through promises and
 * other messages by direct calls, so a message that follows a response waits one turn of the event
 * loop. Otherwise it would reach the agent first.
 */
class DeliveryQueue {
  private held: (() => void)[] | undefined;
  private heldCharacters = 0;
  private waiting: [isResponse: boolean, deliver: () => void][] = [];
  private isAfterResponse = false;
  private isPaused = false;
  private isClosed = false;

  /** With `isHeld`, only responses are delivered until `release` is called. */
  constructor(isHeld: boolean) {
    this.held = isHeld ? [] : undefined;
  }

  add(isResponse: boolean, deliver: () => void, size = 0): void {
    if (this.isClosed) {
      return;
    }
    if (this.held && !isResponse) {
      if (this.held.length < MAX_HELD && this.heldCharacters + size <= MAX_HELD_CHARACTERS) {
        this.held.push(deliver);
        this.heldCharacters += size;
      }
    } else if (this.isPaused || size > LARGE_MESSAGE_LENGTH) {
      this.waiting.push([isResponse, deliver]);
      this.pause();
    } else if (this.isAfterResponse && (!isResponse || this.waiting.length > 0)) {
      this.waiting.push([isResponse, deliver]);
    } else {
      if (isResponse) {
        this.waitOneTurn();
      }
      deliver();
    }
  }

  release(): void {
    const held = this.held ?? [];
    this.held = undefined;
    this.waitOneTurn();
    held.forEach((deliver) => this.add(false, deliver));
  }

  /** Delivers the messages that are waiting their turn, and discards those that are held. */
  close(): void {
    this.isClosed = true;
    this.waiting.splice(0).forEach(([, deliver]) => deliver());
  }

  private waitOneTurn(): void {
    if (!this.isAfterResponse) {
      this.isAfterResponse = true;
      setImmediate(() => {
        this.isAfterResponse = false;
        this.addWaiting();
      });
    }
  }

  private pause(): void {
    if (!this.isPaused) {
      this.isPaused = true;
      void yieldToOtherCalls().then(() => {
        this.isPaused = false;
        this.addWaiting();
      });
    }
  }

  private addWaiting(): void {
    this.waiting.splice(0).forEach(([isResponse, deliver]) => this.add(isResponse, deliver));
  }
}
