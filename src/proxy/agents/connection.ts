import type { CallAuditor } from '../../enforcement/call-auditor.js';
import { RefusalError } from '../../enforcement/refusal.js';
import { toJsonArray } from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { RequestContext, McpEndpoint, AgentPeer } from '../endpoint.js';
import { CancellationError, CANCELLED_METHOD } from '../rpc/cancellation.js';
import { IncomingRequests } from '../rpc/incoming.js';
import { OutgoingRequests, type RequestSender } from '../rpc/outgoing.js';
import {
  refusalResponse,
  type McpMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import {
  toInvalidMessage,
  type MessageBatch,
  type InvalidMessage,
  type ParsedFrame,
} from '../wire/parse.js';
import { revisionHasBatches } from '../wire/revisions.js';
import { isStatelessMessage } from '../wire/stateless.js';
import { checkStatelessRequest } from './stateless/check.js';
import { StatelessAgentAdapter } from './stateless/stateless-adapter.js';
import { unusedIds } from './unused-ids.js';

/** Writes to the agent what is not an answer. */
export type SendToAgent = (message: McpRequest | McpNotification) => void;

/** One answer, or a batch of them. */
export type AgentReply = Pick<McpResponse, 'text' | 'error'>;

export interface AgentConnectionOptions {
  readonly caller: ConnectedAgent;
  /** Absent for all servers. */
  readonly server: string | undefined;
  readonly auditor: CallAuditor;
  /** For what belongs to no request. */
  readonly outlet: SendToAgent;
  readonly openEndpoint: (agent: AgentPeer) => McpEndpoint;
  readonly onClose: () => void;
}

/** JSON-RPC with one agent, over whatever transport. */
export class AgentConnection {
  readonly endpoint: McpEndpoint;
  /** Known once `initialize` is answered. */
  revision: string | undefined;
  private readonly incoming = new IncomingRequests();
  private readonly outgoing = new OutgoingRequests<RequestSender>(unusedIds());
  private closedBy: RefusalError | undefined;
  /** Follows the parsing of a large request. What comes meanwhile waits too, and so keeps its order. */
  private pause: Promise<void> | undefined;
  private handshake: Promise<unknown> | undefined;

  constructor(readonly options: AgentConnectionOptions) {
    this.endpoint = new StatelessAgentAdapter(this.peerOn(options.outlet), options.openEndpoint);
  }

  /** Resolves with what the agent is owed in return. Related messages go to `outlet` meanwhile. */
  handle(parsed: ParsedFrame, outlet = this.options.outlet): Promise<AgentReply | undefined> {
    return parsed.kind === 'batch'
      ? this.handleBatch(parsed, outlet)
      : this.handleOne(parsed, outlet);
  }

  /**
   * For a stateless HTTP request, whose id is its own affair: the clients that share a token
   * share this connection, and may all use the same one.
   */
  handleStateless(
    request: McpRequest,
    outlet: SendToAgent,
    call: Omit<RequestContext, 'agent'>,
  ): Promise<McpResponse> {
    return this.dispatchInTurn(request, { ...call, agent: this.peerOn(outlet) }).catch(
      (error: unknown) => refusalResponse(RefusalError.from(error), request.id),
    );
  }

  /** The firewall ends the connection: requests in flight are answered with `cause`. */
  close(cause: RefusalError): void {
    this.closedBy = cause;
    this.endpoint.close(cause);
    this.outgoing.failAll(cause);
    this.options.onClose();
  }

  /** The agent has gone: its requests are cancelled. */
  abandon(): void {
    this.incoming.cancelAll();
    this.close(new RefusalError('no-session', 'The agent has closed the connection.'));
  }

  private async handleBatch(
    { members }: MessageBatch,
    outlet: SendToAgent,
  ): Promise<AgentReply | undefined> {
    await this.handshake;
    const refusal = new RefusalError('invalid-message', 'Batches exist only up to MCP 2025-03-26.');
    const isAllowed = this.revision !== undefined && revisionHasBatches(this.revision);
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
        return this.handleOne(isAllowed ? member : toInvalidMessage(member, refusal), outlet, turn);
      }),
    );
    const texts = replies.flatMap((reply) => reply?.text ?? []);
    return texts.length > 0 ? { text: toJsonArray(texts) } : undefined;
  }

  private handleOne(
    message: McpMessage | InvalidMessage,
    outlet: SendToAgent,
    turn?: Promise<void>,
  ): Promise<McpResponse | undefined> {
    if (message.kind === 'invalid') {
      return this.reject(message);
    }
    if (message.kind === 'request') {
      return this.answer(message, outlet, turn);
    }
    if (message.kind === 'response') {
      this.outgoing.settle(message.id, message);
    } else if (message.method === CANCELLED_METHOD) {
      this.incoming.cancel(message);
    } else if (this.pause) {
      return this.pause.then(() => (this.closedBy ? undefined : this.handleOne(message, outlet)));
    } else {
      this.endpoint.notify(message);
    }
    return Promise.resolve(undefined);
  }

  private answer(
    request: McpRequest,
    outlet: SendToAgent,
    turn?: Promise<void>,
  ): Promise<McpResponse | undefined> {
    if (this.incoming.has(request.id)) {
      const refusal = new RefusalError(
        'invalid-message',
        'A request with this id is still in flight.',
      );
      return this.reject(toInvalidMessage(request, refusal));
    }
    const answered = this.incoming.answer(request, (signal) =>
      this.dispatchInTurn(request, { signal, agent: this.peerOn(outlet) }, turn),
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
    call: RequestContext,
    turn?: Promise<void>,
  ): Promise<McpResponse> {
    if (request.text.length > LARGE_MESSAGE_LENGTH) {
      this.pause ??= yieldToOtherCalls().then(() => (this.pause = undefined));
    }
    // A request can be cancelled, or lose its connection, while it waits.
    const started = (turn ?? this.pause)?.then(() =>
      call.signal.aborted || this.closedBy
        ? Promise.reject(this.closedBy ?? CancellationError.of(call.signal))
        : this.dispatch(request, call),
    );
    return started ?? this.dispatch(request, call);
  }

  private async dispatch(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    this.options.caller.learnFrom(request);
    try {
      if (isStatelessMessage(request)) {
        checkStatelessRequest(request);
      }
      return await this.endpoint.request(request, call);
    } catch (error) {
      const refusal = RefusalError.from(error);
      return call.signal.aborted
        ? refusalResponse(refusal, request.id)
        : this.reject(toInvalidMessage(request, refusal));
    }
  }

  private async reject({ envelope, refusal }: InvalidMessage): Promise<McpResponse> {
    const { auditor, server } = this.options;
    await auditor.rejected({ server, from: 'agent', method: envelope.method }, refusal);
    if (envelope.isResponse) {
      // The id is the server's, which is still waiting. To the agent it would name another request.
      this.outgoing.settle(envelope.id ?? 'null', refusal);
      return refusalResponse(refusal);
    }
    return refusalResponse(refusal, envelope.id);
  }

  private peerOn(outlet: SendToAgent): AgentPeer {
    return {
      request: (request, signal) =>
        this.outgoing.send(request, signal, { send: outlet, cancel: outlet }),
      notify: outlet,
    };
  }
}
