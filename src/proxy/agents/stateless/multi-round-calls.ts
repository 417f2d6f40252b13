import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { RefusalError } from '../../../enforcement/refusal.js';
import { toJsonObject } from '../../../platform/json/json-text.js';
import { isObject, stringAt } from '../../../platform/json/values.js';
import type { RequestContext, AgentPeer } from '../../endpoint.js';
import {
  createResult,
  withMessageId,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { allowsInputRequired } from '../../wire/stateless.js';
import { MultiRoundCall } from './multi-round-call.js';
import {
  PendingInputRequests,
  toInputRequests,
  type PendingInputRequest,
} from './pending-inputs.js';

const STATE_PREFIX = 'mcp-firewall:';
const ANSWER_WITHIN_MS = 10 * 60_000;

/**
 * Delivers a stateful server's requests to a stateless agent as `input_required` results (MCP
 * 2026-07-28, Multi Round-Trip Requests). A stateless server's own results pass through.
 */
export class MultiRoundCalls {
  private readonly inputs = new PendingInputRequests((input) =>
    [...this.active].some((call) => call.adopt(input)),
  );
  private readonly active = new Set<MultiRoundCall>();
  /** Keyed by `requestState`: a random, single-use handle for one call on this connection. */
  private readonly parked = new Map<string, { call: MultiRoundCall; expiry: NodeJS.Timeout }>();

  async run(
    request: McpRequest,
    context: RequestContext,
    send: (context: RequestContext) => Promise<McpResponse>,
  ): Promise<McpResponse> {
    if (!allowsInputRequired(request.method)) {
      return send({ ...context, agent: { ...context.agent, request: this.ask } });
    }
    const call = this.resume(request) ?? new MultiRoundCall(request, this.inputs, send);
    this.active.add(call);
    const answer = await call.awaitResult(request, context).finally(() => this.active.delete(call));
    return Array.isArray(answer)
      ? this.park(call, request, answer)
      : withMessageId(answer, request.id);
  }

  /** Queues a server request that belongs to no call, such as its first `roots/list`. */
  readonly ask: AgentPeer['request'] = (request, signal) => this.inputs.add(request, signal);

  close(): void {
    this.parked.forEach((_, state) => this.unpark(state)?.abandon());
  }

  private park(
    call: MultiRoundCall,
    request: McpRequest,
    inputs: readonly PendingInputRequest[],
  ): McpResponse {
    const state = STATE_PREFIX + randomUUID();
    const expiry = setTimeout(() => this.unpark(state)?.abandon(), ANSWER_WITHIN_MS).unref();
    this.parked.set(state, { call, expiry });
    const result = toJsonObject([
      ['resultType', '"input_required"'],
      ['inputRequests', toInputRequests(inputs)],
      ['requestState', JSON.stringify(state)],
    ]);
    return createResult(request.id, result);
  }

  private resume(request: McpRequest): MultiRoundCall | undefined {
    const state = stringAt(request.params, 'requestState');
    if (!state?.startsWith(STATE_PREFIX)) {
      return undefined;
    }
    const call = this.parked.get(state)?.call;
    if (!call || !isSameCall(call.first, request)) {
      const message = 'The requestState is used up, has expired or belongs to another call.';
      throw new RefusalError('invalid-params', message);
    }
    if (!isObject(request.params.inputResponses ?? {})) {
      throw new RefusalError('invalid-params', '"inputResponses" must be an object.');
    }
    return this.unpark(state);
  }

  private unpark(state: string): MultiRoundCall | undefined {
    const parked = this.parked.get(state);
    clearTimeout(parked?.expiry);
    this.parked.delete(state);
    return parked?.call;
  }
}

function isSameCall(first: McpRequest, retry: McpRequest): boolean {
  const identity = ({ method, params }: McpRequest): unknown[] => [
    method,
    params.name,
    params.uri,
    params.arguments ?? {},
  ];
  return isDeepStrictEqual(identity(first), identity(retry));
}
