import { TestRunner } from 'vitest';

/**
 * For a wait that its test may leave behind, such as for a call that is never answered. Once that
 * test has ended, a failure of the wait is nobody's, and would be blamed on a later test.
 */
export function abandonable<T>(wait: Promise<T>): Promise<T> {
  const test = TestRunner.getCurrentTest();
  const isRunning = () => test?.result?.state === 'run';
  const wasRunning = isRunning();
  return wait.catch((error) =>
    wasRunning && !isRunning() ? new Promise<T>(() => undefined) : Promise.reject(error),
  );
}
