import { quote, Refusal } from '../../../enforcement/refusal.js';
import { onAbort, type Signal } from '../../../network/signal.js';
import type { JsonObject } from '../../../platform/json/values.js';
import { Cancellation } from '../../rpc/cancellation.js';
import { objectOf, readJson, removeJson } from '../../wire/json-text.js';
import { createResult, refusalResponse, type Request, type Response } from '../../wire/message.js';

const MAX_OPEN = 100;

/** What a server can ask of a stateless agent, with the capability that it takes. */
const CAPABILITIES = new Map([
  ['elicitation/create', 'elicitation'],
  ['sampling/createMessage', 'sampling'],
  ['roots/list', 'roots'],
]);

/** A request of an older server that waits to be put to a stateless agent. */
export interface Question {
  readonly key: string;
  readonly request: Request;
  /** The call in whose results it is asked. Without one, it waits for the next that can carry it. */
  owner: object | undefined;
  answer(response: Response): void;
}

export class Questions {
  private readonly open = new Set<Question>();
  private asked = 0;

  /** `offer` looks for a call that can carry a question which has no owner. */
  constructor(private readonly offer: (question: Question) => void) {}

  /** Resolves with the agent's answer. `onOpen` is called if the question has to wait for one. */
  add(request: Request, signal: Signal, onOpen = this.offer): Promise<Response> {
    if (request.method === 'ping') {
      return Promise.resolve(createResult(request.id));
    }
    if (!CAPABILITIES.has(request.method) || this.open.size === MAX_OPEN) {
      return Promise.resolve(unanswerable(request));
    }
    return new Promise((resolve, reject) => {
      const question: Question = {
        key: `input-${String((this.asked += 1))}`,
        request,
        owner: undefined,
        answer: (response) => {
          this.open.delete(question);
          resolve(response);
        },
      };
      this.open.add(question);
      onAbort(signal, () => {
        this.open.delete(question);
        reject(Cancellation.of(signal));
      });
      onOpen(question);
    });
  }

  of(owner: object | undefined): Question[] {
    return [...this.open].filter((question) => question.owner === owner);
  }

  /** Another call may be waiting for these very answers. */
  release(owner: object): void {
    for (const question of this.of(owner)) {
      question.owner = undefined;
      this.offer(question);
    }
  }
}

export function canAnswer(capabilities: JsonObject, { request }: Question): boolean {
  return (CAPABILITIES.get(request.method) ?? '') in capabilities;
}

export function unanswerable({ id, method }: Request): Response {
  const message = `The agent cannot be asked for ${quote(method)} now.`;
  return refusalResponse(new Refusal('unknown-method', message), id);
}

export function toInputRequests(questions: readonly Question[]): string {
  return objectOf(
    questions.map(({ key, request }) => {
      const params = removeJson(readJson(request.text, ['params']) ?? '{}', ['elicitationId']);
      const entry = objectOf([
        ['method', JSON.stringify(request.method)],
        ['params', params === 'null' ? '{}' : params],
      ]);
      return [key, entry];
    }),
  );
}
