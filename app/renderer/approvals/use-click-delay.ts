import { useEffect, useState } from 'react';

const DELAY_MS = 600;
const INPUTS = ['pointerdown', 'keydown'];

/**
 * Whether the user has had a moment to see what has just appeared. Until then each click or key
 * starts the wait again, since it was meant for whatever was there before.
 */
export function useClickDelayElapsed(): boolean {
  const [hasElapsed, setElapsed] = useState(false);
  useEffect(() => {
    const stop = new AbortController();
    let timer: number | undefined;
    const wait = (): void => {
      clearTimeout(timer);
      timer = document.hidden ? undefined : setTimeout(() => setElapsed(true), DELAY_MS);
    };
    const onVisibility = (): void => {
      setElapsed(false);
      if (!hasElapsed) {
        wait();
      }
    };
    document.addEventListener('visibilitychange', onVisibility, { signal: stop.signal });
    if (!hasElapsed) {
      INPUTS.forEach((type) => addEventListener(type, wait, { signal: stop.signal }));
      wait();
    }
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [hasElapsed]);
  return hasElapsed;
}
