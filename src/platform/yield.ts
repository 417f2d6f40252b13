import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';

/** One step of the work on a message of this length takes tens of milliseconds, or more. */
export const LARGE_MESSAGE_LENGTH = 2 * 1024 * 1024;

/** Another agent's call needs several turns of the event loop, and a server's answer between them. */
const PAUSE_MS = 25;

/** Call this between two long steps on a large message, so that other calls can run in between. */
export async function yieldToOtherCalls(): Promise<void> {
  // The pause must not run out during the work that is still under way in this turn.
  await nextTurn();
  await delay(PAUSE_MS);
}
