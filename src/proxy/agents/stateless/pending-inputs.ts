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

/** The methods allowed in `inputRequests`, each with the client capability that it needs. */
const CAPABILITIES = new Map([
  ['elicitation/create', 'elicitation'],
  ['sampling/createMessage', 'sampling'],
  ['roots/list', 'roots'],
]);

/** A stateful server's request that is waiting for a stateless agent's response. */
export interface PendingInputRequest {
  readonly key: string;
  readonly request: McpRequest;
  /** The call whose result carries this request. If unset, the next suitable call takes it. */
  owner: object | undefined;
  answer(response: McpResponse): void;
}

export class PendingInputRequests {
  private readonly open = new Set<PendingInputRequest>();
  private asked = 0;

  /** `offer` looks for a call that can carry a request that has no owner. */
  constructor(private readonly offer: (input: PendingInputRequest) => void) {}

  /** Resolves with the agent's response. Calls `onOpen` if the request has to wait for one. */
  add(request: McpRequest, signal: AbortSignalLike, onOpen = this.offer): Promise<McpResponse> {
    if (request.method === 'ping') {
      return Promise.resolve(createResult(request.id));
    }
    if (!CAPABILITIES.has(request.method) || this.open.size === MAX_OPEN) {
      return Promise.resolve(refuseInputRequest(request));
    }
    return new Promise((resolve, reject) => {
      const input: PendingInputRequest = {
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

  of(owner: object | undefined): PendingInputRequest[] {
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

export function toInputRequests(inputs: readonly PendingInputRequest[]): string {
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
