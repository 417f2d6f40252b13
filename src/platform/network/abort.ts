import { onAbort, type AbortSignalLike } from './signal.js';

/** Gives up on work that does not heed the signal itself. The work goes on. */
export function unlessAborted<T>(signal: AbortSignalLike, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // The cast holds because we abort with an error or with no reason, which makes one.
    const reason = (): Error => signal.reason as Error;
    const stopListening = onAbort(signal, () => reject(reason()));
    work.then(resolve, reject);
    work.then(stopListening, stopListening);
  });
}

/** Ends `work` after some seconds, or with `signal`, whichever comes first. */
export async function withDeadline<T>(
  seconds: number,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  const deadline = new AbortController();
  const passOn = (): void => deadline.abort(signal.reason);
  const timer = setTimeout(
    () => deadline.abort(new Error(`it did not answer within ${seconds} s`)),
    seconds * 1000,
  );
  signal.addEventListener('abort', passOn);
  try {
    return await unlessAborted(deadline.signal, work(deadline.signal));
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', passOn);
  }
}
