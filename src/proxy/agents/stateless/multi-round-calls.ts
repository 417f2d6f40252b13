import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { quoteName, RefusalError } from '../../../enforcement/refusal.js';
import { readJsonAt, removeJsonAt, toJsonObject } from '../../../platform/json/json-text.js';
import { isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import { onAbort, type AbortSignalLike } from '../../../platform/network/signal.js';
import type { AgentPeer, RequestContext } from '../../endpoint.js';
import { CancellationError } from '../../rpc.js';
import {
  createResponse,
  editMessage,
  toRpcErrorResponse,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { allowsInputRequired, clientCapabilitiesOf } from '../../wire/protocol.js';

const STATE_PREFIX = 'mcp-firewall:';
const ANSWER_WITHIN_MS = 10 * 60_000;

/** Time for a server to send its parallel requests, or to act on an answer given before a call. */
const SETTLE_MS = 50;

const MAX_OPEN = 100;
const MALFORMED = new RefusalError('invalid-params', "The agent's answer is not an object.");

/** The methods allowed in `inputRequests`, each with the client capability that it needs. */
const CAPABILITIES = new Map([
  ['elicitation/create', 'elicitation'],
  ['sampling/createMessage', 'sampling'],
  ['roots/list', 'roots'],
]);

/**
 * Delivers a stateful server's requests to a stateless agent as `input_required` results (MCP
 * 2026-07-28, Multi Round-Trip Requests). A stateless server's own results pass through.
 */
export class InputRequiredBridge {
  private readonly inputs = new PendingInputs((input) =>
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
    const { id } = request;
    return Array.isArray(answer) ? this.park(call, id, answer) : withMessageId(answer, id);
  }

  /** Queues a server request that belongs to no call, such as its first `roots/list`. */
  readonly ask: AgentPeer['request'] = (request, signal) => this.inputs.add(request, signal);

  close(): void {
    this.parked.forEach((_, state) => this.unpark(state)?.abandon());
  }

  private park(call: MultiRoundCall, id: string, inputs: readonly Input[]): McpResponse {
    const state = STATE_PREFIX + randomUUID();
    const expiry = setTimeout(() => this.unpark(state)?.abandon(), ANSWER_WITHIN_MS).unref();
    this.parked.set(state, { call, expiry });
    const result = toJsonObject([
      ['resultType', '"input_required"'],
      ['inputRequests', toInputRequests(inputs)],
      ['requestState', JSON.stringify(state)],
    ]);
    return createResponse(id, result);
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
  const identity = ({ method, params }: McpRequest): unknown[] => {
    const { name, uri } = params;
    return [method, name, uri, params.arguments ?? {}];
  };
  return isDeepStrictEqual(identity(first), identity(retry));
}

/**
 * One call of a stateless agent. The stateful server sees a single request that stays open. The
 * agent sends several, and each but the last is answered with `input_required`.
 */
class MultiRoundCall {
  private readonly lifetime = new AbortController();
  private outcome: Promise<McpResponse> | undefined;
  private isFinished = false;
  /** The agent's request that is waiting for a result, if any. */
  private waiting: { request: McpRequest; context: RequestContext; wake: () => void } | undefined;

  constructor(
    readonly first: McpRequest,
    private readonly inputs: PendingInputs,
    private readonly send: (context: RequestContext) => Promise<McpResponse>,
  ) {}

  /** Resolves with the final response, or with the requests that the agent must answer first. */
  async awaitResult(request: McpRequest, context: RequestContext): Promise<McpResponse | Input[]> {
    const { signal } = context;
    const stopListening = onAbort(signal, () => this.abandon(CancellationError.of(signal)));
    try {
      const hasAnswered = this.applyInputResponses(request);
      this.inputs.of(undefined).forEach((input) => this.adopt(input));
      if (!this.outcome && hasAnswered) {
        await delay(SETTLE_MS);
      }
      while (!this.isFinished) {
        const open = this.inputs.of(this);
        if (open.length > 0) {
          return open;
        }
        await new Promise<void>((wake) => {
          this.waiting = { request, context, wake };
          this.outcome ??= this.start(context);
        });
      }
      return await (this.outcome ?? Promise.reject(CancellationError.of(this.lifetime.signal)));
    } finally {
      this.waiting = undefined;
      stopListening();
    }
  }

  /** Takes ownership of an input request, if this call's client has the capability for it. */
  adopt(input: Input): boolean {
    const capability = CAPABILITIES.get(input.request.method) ?? '';
    const isAdopted = !this.isFinished && capability in clientCapabilitiesOf(this.first);
    if (isAdopted) {
      input.owner = this;
      setTimeout(() => this.waiting?.wake(), SETTLE_MS);
    }
    return isAdopted;
  }

  abandon(reason = new CancellationError()): void {
    this.lifetime.abort(reason);
    this.inputs.of(this).forEach((input) => input.answer(refuseInput(input.request)));
    this.finish();
  }

  private start(context: RequestContext): Promise<McpResponse> {
    const agent: AgentPeer = {
      request: (request, signal) =>
        this.inputs.add(request, signal, (input) => {
          if (!this.adopt(input)) {
            input.answer(refuseInput(request));
          }
        }),
      notify: (notification) => this.relay(notification),
    };
    const outcome = this.send({ ...context, signal: this.lifetime.signal, agent });
    const finish = (): void => this.finish();
    outcome.then(finish, finish);
    return outcome;
  }

  /** Releases leftover input requests: over stdio they may belong to another call. */
  private finish(): void {
    this.isFinished = true;
    if (this.waiting) {
      this.inputs.release(this);
      this.waiting.wake();
    }
  }

  private applyInputResponses(request: McpRequest): boolean {
    const answers = objectAt(request.params, 'inputResponses');
    const answered = this.inputs.of(this).filter(({ key }) => key in answers);
    for (const input of answered) {
      const { key } = input;
      const { id } = input.request;
      const result = readJsonAt(request.text, ['params', 'inputResponses', key]);
      input.answer(
        isObject(answers[key]) ? createResponse(id, result) : toRpcErrorResponse(MALFORMED, id),
      );
    }
    if (this.isFinished) {
      this.inputs.release(this);
    }
    return answered.length > 0;
  }

  /** Forwards a notification. Progress gets the token of the agent's current request. */
  private relay(notification: McpNotification): void {
    if (!this.waiting) {
      return;
    }
    const { request, context } = this.waiting;
    if (notification.method !== 'notifications/progress' || request === this.first) {
      context.agent.notify(notification);
      return;
    }
    const token = readJsonAt(request.text, ['params', '_meta', 'progressToken']);
    if (token !== undefined) {
      context.agent.notify(editMessage(notification, ['params', 'progressToken'], token));
    }
  }
}

/** A stateful server's request that is waiting for a stateless agent's response. */
interface Input {
  readonly key: string;
  readonly request: McpRequest;
  /** The call whose result carries this request. If unset, the next suitable call takes it. */
  owner: object | undefined;
  answer(response: McpResponse): void;
}

class PendingInputs {
  private readonly open = new Set<Input>();
  private asked = 0;

  /** `offer` looks for a call that can carry a request that has no owner. */
  constructor(private readonly offer: (input: Input) => void) {}

  /** Resolves with the agent's response. Calls `onOpen` if the request has to wait for one. */
  add(request: McpRequest, signal: AbortSignalLike, onOpen = this.offer): Promise<McpResponse> {
    if (request.method === 'ping') {
      return Promise.resolve(createResponse(request.id));
    }
    if (!CAPABILITIES.has(request.method) || this.open.size === MAX_OPEN) {
      return Promise.resolve(refuseInput(request));
    }
    return new Promise((resolve, reject) => {
      const input: Input = {
        key: `input-${String((this.asked += 1))}`,
        request,
        owner: undefined,
        answer: (response) => {
          this.open.delete(input);
          resolve(response);
        },
      };
      this.open.add(input);
      onAbort(signal, () => {
        this.open.delete(input);
        reject(CancellationError.of(signal));
      });
      onOpen(input);
    });
  }

  of(owner: object | undefined): Input[] {
    return [...this.open].filter((input) => input.owner === owner);
  }

  /** Offers a finished call's unanswered requests to other calls, which may depend on them. */
  release(owner: object): void {
    for (const input of this.of(owner)) {
      input.owner = undefined;
      this.offer(input);
    }
  }
}

function refuseInput({ id, method }: McpRequest): McpResponse {
  const message = `The agent cannot be asked for ${quoteName(method)} now.`;
  return toRpcErrorResponse(new RefusalError('unknown-method', message), id);
}

function toInputRequests(inputs: readonly Input[]): string {
  return toJsonObject(
    inputs.map(({ key, request }) => {
      const params = removeJsonAt(readJsonAt(request.text, ['params']) ?? '{}', ['elicitationId']);
      const entry = toJsonObject([
        ['method', JSON.stringify(request.method)],
        ['params', params === 'null' ? '{}' : params],
      ]);
      return [key, entry];
    }),
  );
}
