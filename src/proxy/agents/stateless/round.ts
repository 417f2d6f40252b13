import { setTimeout as delay } from 'node:timers/promises';
import { Refusal } from '../../../enforcement/refusal.js';
import { onAbort } from '../../../network/signal.js';
import { isObject, objectAt } from '../../../platform/json/values.js';
import type { Call, Peer } from '../../endpoint.js';
import { Cancellation } from '../../rpc/cancellation.js';
import { readJson } from '../../wire/json-text.js';
import {
  createResult,
  edit,
  refusalResponse,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import { capabilitiesOf } from '../../wire/stateless.js';
import { canAnswer, unanswerable, type Question, type Questions } from './questions.js';

/** A server's parallel questions are asked together; and it gets time to act on an early answer. */
const SETTLE_MS = 50;

/**
 * One call of a stateless agent. To an older server it is a single request that stays open; to
 * the agent it is several, each but the last answered with the server's questions.
 */
export class Round {
  private readonly lifetime = new AbortController();
  private outcome: Promise<Response> | undefined;
  private isFinished = false;
  /** The agent's request that is waiting now, if any. */
  private visit: { request: Request; call: Call; wake: () => void } | undefined;

  constructor(
    readonly first: Request,
    private readonly questions: Questions,
    private readonly send: (call: Call) => Promise<Response>,
  ) {}

  /** Resolves with the call's answer, or with the questions that the agent must answer first. */
  async attend(request: Request, call: Call): Promise<Response | Question[]> {
    const stopListening = onAbort(call.signal, () => this.abandon(Cancellation.of(call.signal)));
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
      return await (this.outcome ?? Promise.reject(Cancellation.of(this.lifetime.signal)));
    } finally {
      this.visit = undefined;
      stopListening();
    }
  }

  /** Takes a question on, if this call's agent can answer it. */
  adopt(question: Question): boolean {
    const isAdopted = !this.isFinished && canAnswer(capabilitiesOf(this.first), question);
    if (isAdopted) {
      question.owner = this;
      setTimeout(() => this.visit?.wake(), SETTLE_MS);
    }
    return isAdopted;
  }

  abandon(reason = new Cancellation()): void {
    this.lifetime.abort(reason);
    this.questions.of(this).forEach((question) => question.answer(unanswerable(question.request)));
    this.finish();
  }

  private start(call: Call): Promise<Response> {
    const agent: Peer = {
      request: (request, signal) =>
        this.questions.add(request, signal, (question) => {
          if (!this.adopt(question)) {
            question.answer(unanswerable(request));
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

  private takeAnswers(request: Request): boolean {
    const answers = objectAt(request.params, 'inputResponses');
    const answered = this.questions.of(this).filter(({ key }) => key in answers);
    for (const question of answered) {
      const { key, request: asked } = question;
      const result = readJson(request.text, ['params', 'inputResponses', key]);
      const malformed = new Refusal('invalid-params', "The agent's answer is not an object.");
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
  private relay(notification: Notification): void {
    if (!this.visit) {
      return;
    }
    const { request, call } = this.visit;
    if (notification.method !== 'notifications/progress' || request === this.first) {
      call.agent.notify(notification);
      return;
    }
    const token = readJson(request.text, ['params', '_meta', 'progressToken']);
    if (token !== undefined) {
      call.agent.notify(edit(notification, ['params', 'progressToken'], token));
    }
  }
}
