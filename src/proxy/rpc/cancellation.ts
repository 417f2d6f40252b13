import { onAbort, type AbortSignalLike } from '../../platform/network/signal.js';
import { createNotification, editMessage, type McpNotification } from '../wire/message.js';

export const CANCELLED_METHOD = 'notifications/cancelled';

/** The abort reason of a cancelled request. It keeps the sender's notification, to forward it. */
export class CancellationError extends Error {
  constructor(readonly notification: McpNotification = createNotification(CANCELLED_METHOD)) {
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
export async function waitAtMost<T>(
  milliseconds: number,
  promise: Promise<T>,
): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), milliseconds);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
