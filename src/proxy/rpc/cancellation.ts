import { createNotification, edit, type Notification } from '../wire/message.js';

export const CANCELLED = 'notifications/cancelled';

/** The reason of an aborted signal. It keeps the sender's notification, to be passed on whole. */
export class Cancellation extends Error {
  constructor(readonly notification: Notification = createNotification(CANCELLED)) {
    super('The request was cancelled.');
  }

  static of(signal: AbortSignal): Cancellation {
    return signal.reason instanceof Cancellation ? signal.reason : new Cancellation();
  }

  notificationFor(id: string): Notification {
    return edit(this.notification, ['params', 'requestId'], id);
  }
}

/** Rejects on abort, and never resolves. */
export function untilCancelled(signal: AbortSignal): Promise<never> {
  return new Promise((_, reject) => onAbort(signal, () => reject(Cancellation.of(signal))));
}

/** The value of `promise`, or nothing if it takes longer. The work behind it goes on. */
export async function within<T>(milliseconds: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), milliseconds);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

/** Calls `listener` on abort, at once if that has happened. Returns the way to stop listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
  } else {
    signal.addEventListener('abort', listener, { once: true });
  }
  return () => signal.removeEventListener('abort', listener);
}
