import { setMaxListeners } from 'node:events';

/** The part of an `AbortSignal` that the path of a call uses. */
export interface AbortSignalLike {
  readonly aborted: boolean;
  readonly reason: unknown;
  throwIfAborted(): void;
  addEventListener(type: 'abort', listener: () => void): void;
  removeEventListener(type: 'abort', listener: () => void): void;
}

/** A signal and its controller in one, at a fraction of the cost of Node's. Listeners must not throw. */
export class LightAbortController implements AbortSignalLike {
  aborted = false;
  reason: unknown;
  private listeners: (() => void)[] = [];

  abort(reason: unknown = new DOMException('This operation was aborted', 'AbortError')): void {
    if (!this.aborted) {
      this.aborted = true;
      this.reason = reason;
      while (this.listeners.length > 0) {
        this.listeners.shift()?.();
      }
    }
  }

  throwIfAborted(): void {
    if (this.aborted) {
      throw this.reason;
    }
  }

  addEventListener(_: 'abort', listener: () => void): void {
    if (!this.aborted) {
      this.listeners.push(listener);
    }
  }

  removeEventListener(_: 'abort', listener: () => void): void {
    this.listeners = this.listeners.filter((each) => each !== listener);
  }
}

const natives = new WeakMap<AbortSignalLike, AbortSignal>();

/** For the Node functions that accept only a native signal. */
export function toAbortSignal(signal: AbortSignalLike): AbortSignal {
  const known = signal instanceof AbortSignal ? signal : natives.get(signal);
  if (known) {
    return known;
  }
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  onAbort(signal, () => controller.abort(signal.reason));
  natives.set(signal, controller.signal);
  return controller.signal;
}

/** Calls `listener` on abort, or at once if already aborted. Returns a function that removes it. */
export function onAbort(signal: AbortSignalLike, listener: () => void): () => void {
  if (signal.aborted) {
    listener();
  } else {
    signal.addEventListener('abort', listener);
  }
  return () => signal.removeEventListener('abort', listener);
}

/** Rejects on abort, for work that does not honour the signal itself. The work keeps running. */
export function unlessAborted<T>(signal: AbortSignalLike, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // The cast holds because we abort with an error, or with no reason, which defaults to one.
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
