import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { Refusal } from '../../../enforcement/refusal.js';
import { isObject, stringAt } from '../../../platform/json/values.js';
import type { Call, Peer } from '../../endpoint.js';
import { objectOf } from '../../wire/json-text.js';
import { createResult, withId, type Request, type Response } from '../../wire/message.js';
import { canAskForInput } from '../../wire/stateless.js';
import { Questions, toInputRequests, type Question } from './questions.js';
import { Round } from './round.js';

const STATE_PREFIX = 'mcp-firewall:';
const ANSWER_WITHIN_MS = 10 * 60_000;

/**
 * Puts an older server's requests to a stateless agent, as `input_required` results. A stateless
 * server's own rounds pass through untouched.
 */
export class InputRounds {
  private readonly questions = new Questions((question) =>
    [...this.attended].some((round) => round.adopt(question)),
  );
  private readonly attended = new Set<Round>();
  /** By `requestState`: a random handle, good once, on this connection, for the same call. */
  private readonly parked = new Map<string, { round: Round; expiry: NodeJS.Timeout }>();

  async run(
    request: Request,
    call: Call,
    send: (call: Call) => Promise<Response>,
  ): Promise<Response> {
    if (!canAskForInput(request.method)) {
      return send({ ...call, agent: { ...call.agent, request: this.ask } });
    }
    const round = this.resume(request) ?? new Round(request, this.questions, send);
    this.attended.add(round);
    const answer = await round.attend(request, call).finally(() => this.attended.delete(round));
    return Array.isArray(answer) ? this.park(round, request, answer) : withId(answer, request.id);
  }

  /** For a request that belongs to no call, such as a server's first `roots/list`. */
  readonly ask: Peer['request'] = (request, signal) => this.questions.add(request, signal);

  close(): void {
    this.parked.forEach((_, state) => this.unpark(state)?.abandon());
  }

  private park(round: Round, request: Request, questions: readonly Question[]): Response {
    const state = STATE_PREFIX + randomUUID();
    const expiry = setTimeout(() => this.unpark(state)?.abandon(), ANSWER_WITHIN_MS).unref();
    this.parked.set(state, { round, expiry });
    const result = objectOf([
      ['resultType', '"input_required"'],
      ['inputRequests', toInputRequests(questions)],
      ['requestState', JSON.stringify(state)],
    ]);
    return createResult(request.id, result);
  }

  private resume(request: Request): Round | undefined {
    const state = stringAt(request.params, 'requestState');
    if (!state?.startsWith(STATE_PREFIX)) {
      return undefined;
    }
    const round = this.parked.get(state)?.round;
    if (!round || !isSameCall(round.first, request)) {
      const message = 'The requestState is used up, has expired or belongs to another call.';
      throw new Refusal('invalid-params', message);
    }
    if (!isObject(request.params.inputResponses ?? {})) {
      throw new Refusal('invalid-params', '"inputResponses" must be an object.');
    }
    return this.unpark(state);
  }

  private unpark(state: string): Round | undefined {
    const parked = this.parked.get(state);
    clearTimeout(parked?.expiry);
    this.parked.delete(state);
    return parked?.round;
  }
}

function isSameCall(first: Request, retry: Request): boolean {
  const essence = ({ method, params }: Request): unknown[] => [
    method,
    params.name,
    params.uri,
    params.arguments ?? {},
  ];
  return isDeepStrictEqual(essence(first), essence(retry));
}
