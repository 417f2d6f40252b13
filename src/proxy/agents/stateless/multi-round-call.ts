import { setTimeout as delay } from 'node:timers/promises';
import { RefusalError } from '../../../enforcement/refusal.js';
import { readJsonAt } from '../../../platform/json/json-text.js';
import { isObject, objectAt } from '../../../platform/json/values.js';
import { onAbort } from '../../../platform/network/signal.js';
import type { RequestContext, AgentPeer } from '../../endpoint.js';
import { CancellationError } from '../../rpc/cancellation.js';
import {
  createResult,
  editMessage,
  refusalResponse,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { clientCapabilitiesOf } from '../../wire/stateless.js';
import {
  canAnswerInputRequest,
  refuseInputRequest,
  type PendingInputRequest,
  type PendingInputRequests,
} from './pending-inputs.js';

/** Time for a server to send its parallel requests, or to act on an answer given before a call. */
const SETTLE_MS = 50;

/**
 * One call of a stateless agent. The stateful server sees a single request that stays open. The
 * agent sends several, and each but the last is answered with `input_required`.
 */
export class MultiRoundCall {
  private readonly lifetime = new AbortController();
  private outcome: Promise<McpResponse> | undefined;
  private isFinished = false;
  /** The agent's request that is waiting for a result, if any. */
  private waiting: { request: McpRequest; context: RequestContext; wake: () => void } | undefined;

  constructor(
    readonly first: McpRequest,
    private readonly inputs: PendingInputRequests,
    private readonly send: (context: RequestContext) => Promise<McpResponse>,
  ) {}

  /** Resolves with the final response, or with the requests that the agent must answer first. */
  async awaitResult(
    request: McpRequest,
    context: RequestContext,
  ): Promise<McpResponse | PendingInputRequest[]> {
    const stopListening = onAbort(context.signal, () =>
      this.abandon(CancellationError.of(context.signal)),
    );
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
  adopt(input: PendingInputRequest): boolean {
    const isAdopted =
      !this.isFinished && canAnswerInputRequest(clientCapabilitiesOf(this.first), input);
    if (isAdopted) {
      input.owner = this;
      setTimeout(() => this.waiting?.wake(), SETTLE_MS);
    }
    return isAdopted;
  }

  abandon(reason = new CancellationError()): void {
    this.lifetime.abort(reason);
    this.inputs.of(this).forEach((input) => input.answer(refuseInputRequest(input.request)));
    this.finish();
  }

  private start(context: RequestContext): Promise<McpResponse> {
    const agent: AgentPeer = {
      request: (request, signal) =>
        this.inputs.add(request, signal, (input) => {
          if (!this.adopt(input)) {
            input.answer(refuseInputRequest(request));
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
      const { key, request: asked } = input;
      const result = readJsonAt(request.text, ['params', 'inputResponses', key]);
      const malformed = new RefusalError('invalid-params', "The agent's answer is not an object.");
      input.answer(
        isObject(answers[key])
          ? createResult(asked.id, result)
          : refusalResponse(malformed, asked.id),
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
