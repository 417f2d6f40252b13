import type { CallAuditor } from '../../enforcement/call-auditor.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { toJsonArray } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { AgentPeer, McpEndpoint, RequestContext } from '../endpoint.js';
import { CancellationError, IncomingRequests, OutgoingRequests } from '../rpc.js';
import {
  toRpcErrorResponse,
  type McpMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { toInvalidMessage, type InvalidMessage, type ParsedFrame } from '../wire/parse.js';
import { checkStatelessRequest, isStatelessMessage, METHODS } from '../wire/protocol.js';
import { StatelessAgentAdapter } from './stateless/stateless-adapter.js';

const MAX_REMEMBERED = 1000;
const MAX_ID_LENGTH = 128;

/** Sends the agent a request or a notification. Responses are returned by `handle` instead. */
export type SendToAgent = (message: McpRequest | McpNotification) => void;

/** One response, or a batch of responses. */
export type AgentReply = Pick<McpResponse, 'text' | 'error'>;

interface AgentConnectionOptions {
  readonly caller: ConnectedAgent;
  /** The server's name, or `undefined` for the aggregate endpoint. */
  readonly server: string | undefined;
  readonly auditor: CallAuditor;
  /** Sends messages that are not related to any request. */
  readonly send: SendToAgent;
  readonly openEndpoint: (agent: AgentPeer) => McpEndpoint;
  readonly onClose: () => void;
}

/** The JSON-RPC connection with one agent, on any transport: ids, batches and cancellation. */
export class AgentConnection {
  readonly endpoint: McpEndpoint;
  /** The negotiated protocol version, set once `initialize` is answered. */
  revision: string | undefined;
  private readonly incoming = new IncomingRequests();
  private readonly outgoing = new OutgoingRequests(unusedIds());
  private closedBy: RefusalError | undefined;
  /** Set while yielding after a large request. Later messages wait too, to keep their order. */
  private pause: Promise<void> | undefined;
  private handshake: Promise<unknown> | undefined;

  constructor(readonly options: AgentConnectionOptions) {
    this.endpoint = new StatelessAgentAdapter(this.peerOn(options.send), options.openEndpoint);
  }

  /** Resolves with the reply, if one is due. Messages related to the request go to `send`. */
  handle(parsed: ParsedFrame, send = this.options.send): Promise<AgentReply | undefined> {
    return parsed.kind === 'batch'
      ? this.handleBatch(parsed.members, send)
      : this.handleOne(parsed, send);
  }

  /**
   * Handles a stateless HTTP request without tracking its id. Clients that share a token share this
   * connection, and may use the same ids at the same time.
   */
  handleStateless(
    request: McpRequest,
    send: SendToAgent,
    context: Omit<RequestContext, 'agent'>,
  ): Promise<McpResponse> {
    return this.dispatchInTurn(request, { ...context, agent: this.peerOn(send) }).catch(
      (error: unknown) => toRpcErrorResponse(RefusalError.from(error), request.id),
    );
  }

  /** Closes the connection from our side. Requests in flight are answered with `cause`. */
  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.endpoint.close(cause);
    this.outgoing.settleAll(cause);
    this.options.onClose();
  }

  /** Closes the connection after the agent has disconnected, and cancels its requests. */
  abandon(): void {
    this.incoming.cancelAll();
    this.close(new RefusalError('no-session', 'The agent has closed the connection.'));
  }

  private async handleBatch(
    members: readonly (McpMessage | InvalidMessage)[],
    send: SendToAgent,
  ): Promise<AgentReply | undefined> {
    await this.handshake;
    const refusal = new RefusalError('invalid-message', 'Batches exist only up to MCP 2025-03-26.');
    const isAllowed = this.revision !== undefined && this.revision < '2025-06-18';
    // The members of a batch have no order, so a large one is started in parts.
    let turn: Promise<void> | undefined;
    let size = 0;
    const replies = await Promise.all(
      members.map((member) => {
        size += member.kind === 'request' ? member.text.length : 0;
        if (size > LARGE_MESSAGE_LENGTH) {
          turn = turn?.then(yieldToOtherCalls) ?? yieldToOtherCalls();
          size = 0;
        }
        return this.handleOne(isAllowed ? member : toInvalidMessage(member, refusal), send, turn);
      }),
    );
    const texts = replies.flatMap((reply) => reply?.text ?? []);
    return texts.length > 0 ? { text: toJsonArray(texts) } : undefined;
  }

  private handleOne(
    message: McpMessage | InvalidMessage,
    send: SendToAgent,
    turn?: Promise<void>,
  ): Promise<McpResponse | undefined> {
    if (message.kind === 'invalid') {
      return this.reject(message);
    }
    if (message.kind === 'request') {
      return this.answer(message, send, turn);
    }
    if (message.kind === 'response') {
      this.outgoing.settle(message.id, message);
    } else if (message.method === METHODS.cancelled) {
      this.incoming.cancel(message);
    } else if (this.pause) {
      return this.pause.then(() => (this.closedBy ? undefined : this.handleOne(message, send)));
    } else {
      this.endpoint.notify(message);
    }
    return Promise.resolve(undefined);
  }

  private answer(
    request: McpRequest,
    send: SendToAgent,
    turn?: Promise<void>,
  ): Promise<McpResponse | undefined> {
    if (this.incoming.has(request.id)) {
      const problem = 'A request with this id is still in flight.';
      return this.reject(toInvalidMessage(request, new RefusalError('invalid-message', problem)));
    }
    const answered = this.incoming.answer(request, (signal) =>
      this.dispatchInTurn(request, { signal, agent: this.peerOn(send) }, turn),
    );
    if (request.method === 'initialize' && !isStatelessMessage(request)) {
      this.handshake = answered.then((response) => {
        this.revision = stringAt(response?.result, 'protocolVersion');
      });
    }
    return answered;
  }

  private dispatchInTurn(
    request: McpRequest,
    context: RequestContext,
    turn?: Promise<void>,
  ): Promise<McpResponse> {
    if (request.text.length > LARGE_MESSAGE_LENGTH) {
      this.pause ??= yieldToOtherCalls().then(() => (this.pause = undefined));
    }
    // A request can be cancelled, or lose its connection, while it waits.
    const started = (turn ?? this.pause)?.then(() =>
      context.signal.aborted || this.closedBy
        ? Promise.reject(this.closedBy ?? CancellationError.of(context.signal))
        : this.dispatch(request, context),
    );
    return started ?? this.dispatch(request, context);
  }

  private async dispatch(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    this.options.caller.learnFrom(request);
    try {
      if (isStatelessMessage(request)) {
        checkStatelessRequest(request);
      }
      return await this.endpoint.request(request, context);
    } catch (error) {
      const refusal = RefusalError.from(error);
      return context.signal.aborted
        ? toRpcErrorResponse(refusal, request.id)
        : this.reject(toInvalidMessage(request, refusal));
    }
  }

  private async reject({ envelope, refusal }: InvalidMessage): Promise<McpResponse> {
    const { auditor, server } = this.options;
    await auditor.rejected({ server, from: 'agent', method: envelope.method }, refusal);
    if (envelope.isResponse) {
      // Fail the server's pending request. The error to the agent has no id, since the agent would
      // take this id for one of its own requests.
      this.outgoing.settle(envelope.id ?? 'null', refusal);
      return toRpcErrorResponse(refusal);
    }
    return toRpcErrorResponse(refusal, envelope.id);
  }

  private peerOn(send: SendToAgent): AgentPeer {
    return {
      request: (request, signal) => this.outgoing.send(request, signal, { send, cancel: send }),
      notify: send,
    };
  }
}

/**
 * Returns a check that accepts each id once, up to a memory limit. Servers number their requests
 * independently. If an agent saw an id twice, a repeated response could reach the wrong server.
 */
function unusedIds(): (key: string) => boolean {
  const used = new Set<string>();
  return (key) => {
    if (used.has(key) || used.size === MAX_REMEMBERED || key.length > MAX_ID_LENGTH) {
      return false;
    }
    used.add(key);
    return true;
  };
}
