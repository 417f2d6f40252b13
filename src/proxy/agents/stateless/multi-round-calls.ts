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
 * Puts an older server's requests to a stateless agent, as `input_required` results. A stateless
 * server's own rounds pass through untouched.
 */
export class MultiRoundCalls {
  private readonly questions = new PendingInputRequests((question) =>
    [...this.attended].some((round) => round.adopt(question)),
  );
  private readonly attended = new Set<MultiRoundCall>();
  /** By `requestState`: a random handle, good once, on this connection, for the same call. */
  private readonly parked = new Map<string, { round: MultiRoundCall; expiry: NodeJS.Timeout }>();

  async run(
    request: McpRequest,
    call: RequestContext,
    send: (call: RequestContext) => Promise<McpResponse>,
  ): Promise<McpResponse> {
    if (!allowsInputRequired(request.method)) {
      return send({ ...call, agent: { ...call.agent, request: this.ask } });
    }
    const round = this.resume(request) ?? new MultiRoundCall(request, this.questions, send);
    this.attended.add(round);
    const answer = await round.attend(request, call).finally(() => this.attended.delete(round));
    return Array.isArray(answer)
      ? this.park(round, request, answer)
      : withMessageId(answer, request.id);
  }

  /** For a request that belongs to no call, such as a server's first `roots/list`. */
  readonly ask: AgentPeer['request'] = (request, signal) => this.questions.add(request, signal);

  close(): void {
    this.parked.forEach((_, state) => this.unpark(state)?.abandon());
  }

  private park(
    round: MultiRoundCall,
    request: McpRequest,
    questions: readonly PendingInputRequest[],
  ): McpResponse {
    const state = STATE_PREFIX + randomUUID();
    const expiry = setTimeout(() => this.unpark(state)?.abandon(), ANSWER_WITHIN_MS).unref();
    this.parked.set(state, { round, expiry });
    const result = toJsonObject([
      ['resultType', '"input_required"'],
      ['inputRequests', toInputRequests(questions)],
      ['requestState', JSON.stringify(state)],
    ]);
    return createResult(request.id, result);
  }

  private resume(request: McpRequest): MultiRoundCall | undefined {
    const state = stringAt(request.params, 'requestState');
    if (!state?.startsWith(STATE_PREFIX)) {
      return undefined;
    }
    const round = this.parked.get(state)?.round;
    if (!round || !isSameCall(round.first, request)) {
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
    return parked?.round;
  }
}

function isSameCall(first: McpRequest, retry: McpRequest): boolean {
  const essence = ({ method, params }: McpRequest): unknown[] => [
    method,
    params.name,
    params.uri,
    params.arguments ?? {},
  ];
  return isDeepStrictEqual(essence(first), essence(retry));
}
