import type { Call, Peer } from '../endpoint.js';
import { CANCELLED } from '../rpc/cancellation.js';
import { IncomingRequests } from '../rpc/incoming.js';
import { looseKey, OutgoingRequests, type Delivery } from '../rpc/outgoing.js';
import { readJson } from '../wire/json-text.js';
import {
  edit,
  freshId,
  objectAt,
  type Message,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { envelopeOfParsed, membersOf, type Invalid, type Parsed } from '../wire/parse.js';
import { Refusal } from '../wire/refusal.js';
import { SessionExpired } from './failure.js';
import { Inbox } from './inbox.js';
import type { Receiver, Transport } from './transport.js';

const REQUEST_TOKEN = ['params', '_meta', 'progressToken'];
const PROGRESS_TOKEN = ['params', 'progressToken'];
/** These concern the whole connection, never one call. */
const BROADCAST = /^notifications\/(\w+\/list_changed|resources\/updated|tasks(\/status)?)$/;

export interface ConnectionOptions {
  readonly server: string;
  readonly agent: Peer;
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

/** JSON-RPC with one server over one transport: matches answers, and routes what else it sends. */
export class ServerConnection implements Receiver {
  private readonly outgoing = new OutgoingRequests<Flight>();
  private readonly incoming = new IncomingRequests();
  private readonly inbox: Inbox;
  private readonly transport: Transport;
  private isAgreed = false;
  private isRetired = false;
  private closedBy: Refusal | undefined;

  constructor(private readonly options: ConnectionOptions) {
    this.inbox = new Inbox(options.isHeld);
    this.transport = options.openTransport(this);
  }

  get isUsable(): boolean {
    return !this.isRetired && !this.closedBy;
  }

  get isClosed(): boolean {
    return this.closedBy !== undefined;
  }

  agree(revision: string): void {
    this.isAgreed = true;
    this.transport.agree?.(revision);
    this.inbox.release();
  }

  request(request: Request, { signal, agent }: Call): Promise<Response> {
    if (this.closedBy) {
      return Promise.reject(this.closedBy);
    }
    const token = this.chooseToken(request);
    const flight: Flight = {
      request,
      agent,
      token,
      send: (sent) => {
        this.transport.send(sent, signal).catch((error: unknown) => {
          if (this.outgoing.find(sent.id) === flight) {
            this.settle(sent.id, Refusal.from(error));
          }
        });
      },
      cancel: (notification) => {
        // A handshake must not be cancelled, and until it is accepted nothing else may be sent.
        if (this.isAgreed) {
          void this.post(notification);
        }
        this.closeIfDrained();
      },
    };
    const isRenamed = token && token.sent !== token.own;
    const sent = isRenamed ? edit(request, REQUEST_TOKEN, token.sent) : request;
    return this.outgoing.send(sent, signal, flight);
  }

  /** Sends what needs no answer. Should it be lost, the next request reports the cause. */
  async post(message: Notification | Response): Promise<void> {
    if (!this.closedBy) {
      await this.transport.send(message).catch(() => undefined);
    }
  }

  receive(parsed: Parsed, relatedId?: string): void {
    for (const message of membersOf(parsed)) {
      this.inbox.add(envelopeOfParsed(message).isResponse, () => this.dispatch(message, relatedId));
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
      this.outgoing.failAll(cause);
      this.incoming.cancelAll();
      this.transport.close();
    }
  }

  private dispatch(message: Message | Invalid, relatedId: string | undefined): void {
    if (message.kind === 'invalid') {
      this.reject(message);
    } else if (message.kind === 'response') {
      this.settle(message.id, message);
    } else if (message.kind === 'request') {
      void this.ask(message, this.peerFor(relatedId));
    } else if (message.method === CANCELLED) {
      this.incoming.cancel(message);
    } else if (message.method === 'notifications/progress') {
      this.reportProgress(message);
    } else if (relatedId === undefined && BROADCAST.test(message.method)) {
      this.options.agent.notify(message);
    } else {
      this.peerFor(relatedId).notify(message);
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
      void this.post(refusal.toResponse(envelope.id));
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

  /** Without streams, the newest call is the likeliest cause of what a server sends. */
  private peerFor(relatedId: string | undefined): Peer {
    if (relatedId !== undefined) {
      return this.outgoing.find(relatedId)?.agent ?? this.options.agent;
    }
    const newest = this.transport.hasStreams ? undefined : this.outgoing.deliveries.at(-1);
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
    if (this.isRetired && this.outgoing.deliveries.length === 0) {
      this.close(new SessionExpired(this.options.server));
    }
  }
}
