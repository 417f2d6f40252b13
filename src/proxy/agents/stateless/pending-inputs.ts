import { quoteName, RefusalError } from '../../../enforcement/refusal.js';
import { toJsonObject, readJsonAt, removeJsonAt } from '../../../platform/json/json-text.js';
import type { JsonObject } from '../../../platform/json/values.js';
import { onAbort, type AbortSignalLike } from '../../../platform/network/signal.js';
import { CancellationError } from '../../rpc/cancellation.js';
import {
  createResult,
  refusalResponse,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';

const MAX_OPEN = 100;

/** What a server can ask of a stateless agent, with the capability that it takes. */
const CAPABILITIES = new Map([
  ['elicitation/create', 'elicitation'],
  ['sampling/createMessage', 'sampling'],
  ['roots/list', 'roots'],
]);

/** A request of an older server that waits to be put to a stateless agent. */
export interface PendingInputRequest {
  readonly key: string;
  readonly request: McpRequest;
  /** The call in whose results it is asked. Without one, it waits for the next that can carry it. */
  owner: object | undefined;
  answer(response: McpResponse): void;
}

export class PendingInputRequests {
  private readonly open = new Set<PendingInputRequest>();
  private asked = 0;

  /** `offer` looks for a call that can carry a question which has no owner. */
  constructor(private readonly offer: (question: PendingInputRequest) => void) {}

  /** Resolves with the agent's answer. `onOpen` is called if the question has to wait for one. */
  add(request: McpRequest, signal: AbortSignalLike, onOpen = this.offer): Promise<McpResponse> {
    if (request.method === 'ping') {
      return Promise.resolve(createResult(request.id));
    }
    if (!CAPABILITIES.has(request.method) || this.open.size === MAX_OPEN) {
      return Promise.resolve(refuseInputRequest(request));
    }
    return new Promise((resolve, reject) => {
      const question: PendingInputRequest = {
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
        reject(CancellationError.of(signal));
      });
      onOpen(question);
    });
  }

  of(owner: object | undefined): PendingInputRequest[] {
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

export function canAnswerInputRequest(
  capabilities: JsonObject,
  { request }: PendingInputRequest,
): boolean {
  return (CAPABILITIES.get(request.method) ?? '') in capabilities;
}

export function refuseInputRequest({ id, method }: McpRequest): McpResponse {
  const message = `The agent cannot be asked for ${quoteName(method)} now.`;
  return refusalResponse(new RefusalError('unknown-method', message), id);
}

export function toInputRequests(questions: readonly PendingInputRequest[]): string {
  return toJsonObject(
    questions.map(({ key, request }) => {
      const params = removeJsonAt(readJsonAt(request.text, ['params']) ?? '{}', ['elicitationId']);
      const entry = toJsonObject([
        ['method', JSON.stringify(request.method)],
        ['params', params === 'null' ? '{}' : params],
      ]);
      return [key, entry];
    }),
  );
}
