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

/** A server's parallel questions are asked together; and it gets time to act on an early answer. */
const SETTLE_MS = 50;

/**
 * One call of a stateless agent. To an older server it is a single request that stays open; to
 * the agent it is several, each but the last answered with the server's questions.
 */
export class MultiRoundCall {
  private readonly lifetime = new AbortController();
  private outcome: Promise<McpResponse> | undefined;
  private isFinished = false;
  /** The agent's request that is waiting now, if any. */
  private visit: { request: McpRequest; call: RequestContext; wake: () => void } | undefined;

  constructor(
    readonly first: McpRequest,
    private readonly questions: PendingInputRequests,
    private readonly send: (call: RequestContext) => Promise<McpResponse>,
  ) {}

  /** Resolves with the call's answer, or with the questions that the agent must answer first. */
  async attend(
    request: McpRequest,
    call: RequestContext,
  ): Promise<McpResponse | PendingInputRequest[]> {
    const stopListening = onAbort(call.signal, () =>
      this.abandon(CancellationError.of(call.signal)),
    );
    try {
      const hasAnswered = this.takeAnswers(request);
      this.questions.of(undefined).forEach((question) => this.adopt(question));
      if (!this.outcome && hasAnswered) {
        await delay(SETTLE_MS);
      }
      while (!this.isFinished) {
        const open = this.questions.of(this);
        if (open.length > 0) {
          return open;
        }
        await new Promise<void>((wake) => {
          this.visit = { request, call, wake };
          this.outcome ??= this.start(call);
        });
      }
      return await (this.outcome ?? Promise.reject(CancellationError.of(this.lifetime.signal)));
    } finally {
      this.visit = undefined;
      stopListening();
    }
  }

  /** Takes a question on, if this call's agent can answer it. */
  adopt(question: PendingInputRequest): boolean {
    const isAdopted =
      !this.isFinished && canAnswerInputRequest(clientCapabilitiesOf(this.first), question);
    if (isAdopted) {
      question.owner = this;
      setTimeout(() => this.visit?.wake(), SETTLE_MS);
    }
    return isAdopted;
  }

  abandon(reason = new CancellationError()): void {
    this.lifetime.abort(reason);
    this.questions
      .of(this)
      .forEach((question) => question.answer(refuseInputRequest(question.request)));
    this.finish();
  }

  private start(call: RequestContext): Promise<McpResponse> {
    const agent: AgentPeer = {
      request: (request, signal) =>
        this.questions.add(request, signal, (question) => {
          if (!this.adopt(question)) {
            question.answer(refuseInputRequest(request));
          }
        }),
      notify: (notification) => this.relay(notification),
    };
    const outcome = this.send({ ...call, signal: this.lifetime.signal, agent });
    const finish = (): void => this.finish();
    outcome.then(finish, finish);
    return outcome;
  }

  /** A question left over was not this call's after all: stdio does not say whose it is. */
  private finish(): void {
    this.isFinished = true;
    if (this.visit) {
      this.questions.release(this);
      this.visit.wake();
    }
  }

  private takeAnswers(request: McpRequest): boolean {
    const answers = objectAt(request.params, 'inputResponses');
    const answered = this.questions.of(this).filter(({ key }) => key in answers);
    for (const question of answered) {
      const { key, request: asked } = question;
      const result = readJsonAt(request.text, ['params', 'inputResponses', key]);
      const malformed = new RefusalError('invalid-params', "The agent's answer is not an object.");
      question.answer(
        isObject(answers[key])
          ? createResult(asked.id, result)
          : refusalResponse(malformed, asked.id),
      );
    }
    if (this.isFinished) {
      this.questions.release(this);
    }
    return answered.length > 0;
  }

  /** Each of the agent's requests may have a progress token of its own. */
  private relay(notification: McpNotification): void {
    if (!this.visit) {
      return;
    }
    const { request, call } = this.visit;
    if (notification.method !== 'notifications/progress' || request === this.first) {
      call.agent.notify(notification);
      return;
    }
    const token = readJsonAt(request.text, ['params', '_meta', 'progressToken']);
    if (token !== undefined) {
      call.agent.notify(editMessage(notification, ['params', 'progressToken'], token));
    }
  }
}
