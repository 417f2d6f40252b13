import { setTimeout as delay } from 'node:timers/promises';
import { UpstreamError } from './errors.js';

const FREE_STARTS = 2;
const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 30_000;
/** A longer backoff fails the request at once, so that the agent is not left waiting. */
const MAX_WAIT_MS = 2000;

/** Exponential backoff between the starts of a stdio server that keeps exiting. */
export class RestartBackoff {
  private starts = 0;
  private lastStartAt = -Infinity;

  async beforeStart(server: string): Promise<void> {
    const elapsed = performance.now() - this.lastStartAt;
    if (elapsed > 2 * MAX_PAUSE_MS) {
      this.reset();
    }
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** (this.starts - FREE_STARTS), MAX_PAUSE_MS);
    const wait = this.starts < FREE_STARTS ? 0 : pause - elapsed;
    if (wait > MAX_WAIT_MS) {
      const seconds = Math.ceil(wait / 1000);
      const cause = `keeps stopping; see the daemon's log. Try again in ${seconds} seconds`;
      throw new UpstreamError(server, cause);
    }
    if (wait > 0) {
      await delay(wait);
    }
    this.starts += 1;
    this.lastStartAt = performance.now();
  }

  /** Call this when the server has answered a request successfully. */
  reset(): void {
    this.starts = 0;
  }
}
