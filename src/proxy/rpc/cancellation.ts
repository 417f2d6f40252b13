import { onAbort, type Signal } from '../../network/signal.js';
import { createNotification, edit, type Notification } from '../wire/message.js';

export const CANCELLED = 'notifications/cancelled';

/** The reason of an aborted signal. It keeps the sender's notification, to be passed on whole. */
export class Cancellation extends Error {
  constructor(readonly notification: Notification = createNotification(CANCELLED)) {
    super('The request was cancelled.');
  }

  static of(signal: Signal): Cancellation {
    return signal.reason instanceof Cancellation ? signal.reason : new Cancellation();
  }

  notificationFor(id: string): Notification {
    return edit(this.notification, ['params', 'requestId'], id);
  }
}

/** Rejects on abort, and never resolves. */
export function untilCancelled(signal: Signal): Promise<never> {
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
