import { RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt } from '../../platform/json/json-text.js';
import { LightAbortController, type AbortSignalLike } from '../../platform/network/signal.js';
import { TransientMap } from '../backpressure/transient-map.js';
import {
  refusalResponse,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { CancellationError } from './cancellation.js';

/** Tracks the requests received from a peer that are not answered yet, so they can be cancelled. */
export class IncomingRequests {
  private readonly active = new TransientMap<string, (reason: CancellationError) => void>();

  has(id: string): boolean {
    return this.active.has(keyOf(id));
  }

  /** Resolves with the response, or with `undefined` as soon as the request is cancelled. */
  answer(
    request: McpRequest,
    work: (signal: AbortSignalLike) => Promise<McpResponse>,
  ): Promise<McpResponse | undefined> {
    const key = keyOf(request.id);
    const aborter = new LightAbortController();
    return new Promise((resolve) => {
      const finish = (response?: McpResponse): void => {
        if (this.active.get(key) === cancel) {
          this.active.delete(key);
        }
        resolve(response);
      };
      const cancel = (reason: CancellationError): void => {
        finish();
        aborter.abort(reason);
      };
      this.active.set(key, cancel);
      work(aborter).then(finish, (error: unknown) => {
        finish(refusalResponse(RefusalError.from(error), request.id));
      });
    });
  }

  cancel(notification: McpNotification): void {
    const id = readJsonAt(notification.text, ['params', 'requestId']) ?? 'null';
    this.active.get(keyOf(id))?.(new CancellationError(notification));
  }

  cancelAll(): void {
    for (const cancel of this.active.values()) {
      cancel(new CancellationError());
    }
  }
}

/** Normalizes the escapes in a string id. A number keeps all its digits. */
function keyOf(id: string): string {
  return id.includes('\\') ? JSON.stringify(JSON.parse(id)) : id;
}
