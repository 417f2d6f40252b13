import { Refusal } from '../../enforcement/refusal.js';
import { Aborter, type Signal } from '../../network/signal.js';
import { TransientMap } from '../flow/transient-map.js';
import { readJson } from '../wire/json-text.js';
import {
  refusalResponse,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { Cancellation } from './cancellation.js';

/** The requests that the other side has sent and that are still being worked on. */
export class IncomingRequests {
  private readonly active = new TransientMap<string, (reason: Cancellation) => void>();

  has(id: string): boolean {
    return this.active.has(keyOf(id));
  }

  /** Resolves with the answer, or with nothing as soon as the request is cancelled. */
  answer(
    request: Request,
    work: (signal: Signal) => Promise<Response>,
  ): Promise<Response | undefined> {
    const key = keyOf(request.id);
    const aborter = new Aborter();
    return new Promise((resolve) => {
      const finish = (response?: Response): void => {
        if (this.active.get(key) === cancel) {
          this.active.delete(key);
        }
        resolve(response);
      };
      const cancel = (reason: Cancellation): void => {
        finish();
        aborter.abort(reason);
      };
      this.active.set(key, cancel);
      work(aborter).then(finish, (error: unknown) => {
        finish(refusalResponse(Refusal.from(error), request.id));
      });
    });
  }

  cancel(notification: Notification): void {
    const id = readJson(notification.text, ['params', 'requestId']) ?? 'null';
    this.active.get(keyOf(id))?.(new Cancellation(notification));
  }

  cancelAll(): void {
    for (const cancel of this.active.values()) {
      cancel(new Cancellation());
    }
  }
}

/** One spelling for a string id, and every digit of a number. */
function keyOf(id: string): string {
  return id.includes('\\') ? JSON.stringify(JSON.parse(id)) : id;
}
