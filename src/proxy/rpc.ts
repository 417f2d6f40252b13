import { RefusalError } from '../enforcement/refusal.js';
import { readJsonAt } from '../platform/json/json-text.js';
import { LightAbortController, onAbort, type AbortSignalLike } from '../platform/network/signal.js';
import { ShortLivedEntryMap } from './transient-map.js';
import {
  createNotification,
  editMessage,
  toRpcErrorResponse,
  withMessageId,
  withNewRequestId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from './wire/message.js';
import { METHODS } from './wire/protocol.js';

const MAX_ABANDONED = 1000;

export interface RequestSender {
  send(request: McpRequest): void;
  cancel(notification: McpNotification): void;
}

interface Pending<D> {
  readonly sender: D;
  settle(answer: McpResponse | Error): void;
}

/**
 * Tracks the requests sent to a peer that await a response. A request keeps its id unless the id
 * could collide with another. The response is always returned under the original id.
 */
export class OutgoingRequests<D extends RequestSender = RequestSender> {
  private readonly pending = new ShortLivedEntryMap<string, Pending<D>>();
  /** A cancelled request may still be answered, so its id must not be used again. */
  private readonly abandoned = new Set<string>();

  /** `mayUseId` can forbid a request to keep its id. */
  constructor(private readonly mayUseId: (key: string) => boolean = () => true) {}

  /** Oldest first. */
  get senders(): D[] {
    return Array.from(this.pending.values(), (pending) => pending.sender);
  }

  find(id: string): D | undefined {
    return this.pending.get(normalizeId(id))?.sender;
  }

  /** Whether a response with this id could match a pending request. */
  awaits(id: string): boolean {
    return id === 'null' ? this.pending.size === 1 : this.pending.has(normalizeId(id));
  }

  send(request: McpRequest, signal: AbortSignalLike, sender: D): Promise<McpResponse> {
    if (signal.aborted) {
      return Promise.reject(CancellationError.of(signal));
    }
    const sent = this.mayKeep(request.id) ? request : withNewRequestId(request);
    const key = normalizeId(sent.id);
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
        sender.cancel(cancellation.notificationFor(sent.id));
      });
      this.pending.set(key, { sender, settle });
      sender.send(sent);
    });
  }

  /** A response that matches no pending request is dropped. */
  settle(id: string, answer: McpResponse | Error): void {
    this.pending.get(normalizeId(id))?.settle(answer);
  }

  /** Matches a response that has no id, but only if exactly one request is pending. */
  settleSole(answer: McpResponse): void {
    if (this.pending.size === 1) {
      this.settleAll(answer);
    }
  }

  settleAll(answer: McpResponse | Error): void {
    for (const pending of this.pending.values()) {
      pending.settle(answer);
    }
  }

  private mayKeep(id: string): boolean {
    const key = normalizeId(id);
    return !this.pending.has(key) && !this.abandoned.has(key) && this.mayUseId(key);
  }

  private abandon(key: string): void {
    this.abandoned.add(key);
    const [oldest] = this.abandoned;
    if (oldest !== undefined && this.abandoned.size > MAX_ABANDONED) {
      this.abandoned.delete(oldest);
    }
  }
}

/** Normalizes an id or token to what a JavaScript peer would echo, which rounds 64-bit numbers. */
function normalizeId(id: string): string {
  return /^\d{1,15}$/.test(id) ? id : JSON.stringify(JSON.parse(id));
}

/** Compares request ids or progress tokens, allowing for a peer that has rounded a number. */
export function isSameRequestId(first: string, second: string): boolean {
  return normalizeId(first) === normalizeId(second);
}

/** Tracks the requests received from a peer that are not answered yet, so they can be cancelled. */
export class IncomingRequests {
  private readonly active = new ShortLivedEntryMap<string, (reason: CancellationError) => void>();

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
        finish(toRpcErrorResponse(RefusalError.from(error), request.id));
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

/** The abort reason of a cancelled request. It keeps the sender's notification, to forward it. */
export class CancellationError extends Error {
  constructor(readonly notification: McpNotification = createNotification(METHODS.cancelled)) {
    super('The request was cancelled.');
  }

  static of(signal: AbortSignalLike): CancellationError {
    return signal.reason instanceof CancellationError ? signal.reason : new CancellationError();
  }

  notificationFor(id: string): McpNotification {
    return editMessage(this.notification, ['params', 'requestId'], id);
  }
}

/** Rejects on abort, and never resolves. */
export function untilCancelled(signal: AbortSignalLike): Promise<never> {
  return new Promise((_, reject) => onAbort(signal, () => reject(CancellationError.of(signal))));
}

/** Resolves as `promise` does, or with `undefined` after the timeout. The work is not cancelled. */
export async function waitAtMost<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
