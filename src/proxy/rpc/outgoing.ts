import { onAbort, type AbortSignalLike } from '../../platform/network/signal.js';
import { TransientMap } from '../backpressure/transient-map.js';
import {
  newRequestId,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { CancellationError } from './cancellation.js';

const MAX_ABANDONED = 1000;

export interface RequestSender {
  send(request: McpRequest): void;
  cancel(notification: McpNotification): void;
}

interface Pending<D> {
  readonly delivery: D;
  settle(answer: McpResponse | Error): void;
}

/**
 * The requests sent to the other side that await an answer. A request keeps its own id unless
 * that could be mistaken for another's, and its answer always comes back under its own.
 */
export class OutgoingRequests<D extends RequestSender> {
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
    return this.pending.get(normalizeRequestId(id))?.delivery;
  }

  /** Whether an answer with this id could settle anything. */
  awaits(id: string): boolean {
    return id === 'null' ? this.pending.size === 1 : this.pending.has(normalizeRequestId(id));
  }

  send(request: McpRequest, signal: AbortSignalLike, delivery: D): Promise<McpResponse> {
    if (signal.aborted) {
      return Promise.reject(CancellationError.of(signal));
    }
    const sent = this.mayKeep(request.id) ? request : withMessageId(request, newRequestId());
    const key = normalizeRequestId(sent.id);
    return new Promise((resolve, reject) => {
      const settle = (answer: McpResponse | Error): void => {
        this.pending.delete(key);
        stopListening();
        if (answer instanceof Error) {
          reject(answer);
        } else {
          resolve(withMessageId(answer, request.id));
        }
      };
      const stopListening = onAbort(signal, () => {
        const cancellation = CancellationError.of(signal);
        this.abandon(key);
        settle(cancellation);
        delivery.cancel(cancellation.notificationFor(sent.id));
      });
      this.pending.set(key, { delivery, settle });
      delivery.send(sent);
    });
  }

  /** An answer that nobody waits for is dropped. */
  settle(id: string, answer: McpResponse | Error): void {
    this.pending.get(normalizeRequestId(id))?.settle(answer);
  }

  /** For an answer without an id, which is nobody's unless one request waits. */
  settleSole(answer: McpResponse): void {
    if (this.pending.size === 1) {
      this.settleAll(answer);
    }
  }

  failAll(error: Error): void {
    this.settleAll(error);
  }

  private settleAll(answer: McpResponse | Error): void {
    for (const pending of this.pending.values()) {
      pending.settle(answer);
    }
  }

  private mayKeep(id: string): boolean {
    const key = normalizeRequestId(id);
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
export function normalizeRequestId(id: string): string {
  return /^\d{1,15}$/.test(id) ? id : JSON.stringify(JSON.parse(id));
}
