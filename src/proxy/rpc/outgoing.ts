import { onAbort, type Signal } from '../../network/signal.js';
import { TransientMap } from '../flow/transient-map.js';
import {
  freshId,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { Cancellation } from './cancellation.js';

const MAX_ABANDONED = 1000;

export interface Delivery {
  send(request: Request): void;
  cancel(notification: Notification): void;
}

interface Pending<D> {
  readonly delivery: D;
  settle(answer: Response | Error): void;
}

/**
 * The requests sent to the other side that await an answer. A request keeps its own id unless
 * that could be mistaken for another's, and its answer always comes back under its own.
 */
export class OutgoingRequests<D extends Delivery> {
  private readonly pending = new TransientMap<string, Pending<D>>();
  /** A cancelled request may still be answered, so its id must not be used again. */
  private readonly abandoned = new Set<string>();

  /** `grants` has the last word on whether a request may keep its id. */
  constructor(private readonly grants: (key: string) => boolean = () => true) {}

  /** Oldest first. */
  get deliveries(): D[] {
    return Array.from(this.pending.values(), (pending) => pending.delivery);
  }

  find(id: string): D | undefined {
    return this.pending.get(looseKey(id))?.delivery;
  }

  /** Whether an answer with this id could settle anything. */
  awaits(id: string): boolean {
    return id === 'null' ? this.pending.size === 1 : this.pending.has(looseKey(id));
  }

  send(request: Request, signal: Signal, delivery: D): Promise<Response> {
    if (signal.aborted) {
      return Promise.reject(Cancellation.of(signal));
    }
    const sent = this.mayKeep(request.id) ? request : withId(request, freshId());
    const key = looseKey(sent.id);
    return new Promise((resolve, reject) => {
      const settle = (answer: Response | Error): void => {
        this.pending.delete(key);
        stopListening();
        if (answer instanceof Error) {
          reject(answer);
        } else {
          resolve(withId(answer, request.id));
        }
      };
      const stopListening = onAbort(signal, () => {
        const cancellation = Cancellation.of(signal);
        this.abandon(key);
        settle(cancellation);
        delivery.cancel(cancellation.notificationFor(sent.id));
      });
      this.pending.set(key, { delivery, settle });
      delivery.send(sent);
    });
  }

  /** An answer that nobody waits for is dropped. */
  settle(id: string, answer: Response | Error): void {
    this.pending.get(looseKey(id))?.settle(answer);
  }

  /** For an answer without an id, which is nobody's unless one request waits. */
  settleSole(answer: Response): void {
    if (this.pending.size === 1) {
      this.settleAll(answer);
    }
  }

  failAll(error: Error): void {
    this.settleAll(error);
  }

  private settleAll(answer: Response | Error): void {
    for (const pending of this.pending.values()) {
      pending.settle(answer);
    }
  }

  private mayKeep(id: string): boolean {
    const key = looseKey(id);
    return !this.pending.has(key) && !this.abandoned.has(key) && this.grants(key);
  }

  private abandon(key: string): void {
    this.abandoned.add(key);
    const [oldest] = this.abandoned;
    if (oldest !== undefined && this.abandoned.size > MAX_ABANDONED) {
      this.abandoned.delete(oldest);
    }
  }
}

/** What a JavaScript peer would echo for this id or token: it rounds a 64-bit number. */
export function looseKey(id: string): string {
  return /^\d{1,15}$/.test(id) ? id : JSON.stringify(JSON.parse(id));
}
