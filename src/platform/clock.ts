/** Measures durations that stay right when the system's clock is set. Dates still come from `Date.now`. */
import { uptime } from 'node:os';

/** Some systems count their uptime in whole seconds. */
const RESOLUTION_MS = 2000;
/** A clock that is corrected by this much should not void what was just issued. */
const SKEW_MS = 60_000;
const MAX_TRACKED = 10_000;

interface TimeSources {
  /** The system's clock, which can be set. */
  readonly wall: () => number;
  /** Cannot be set, but may stop while the machine sleeps. */
  readonly monotonic: () => number;
  /** Cannot be set and runs during sleep, but is coarse and slow to read. */
  readonly uptime: () => number;
}

/** Returns a clock of milliseconds from an arbitrary start, which counts sleep and cannot be set. */
export function createElapsedClock({ wall, monotonic, uptime }: TimeSources): () => number {
  let wallLead: number | undefined;
  let uptimeLead: number | undefined;
  let slept = 0;
  return () => {
    const running = monotonic();
    const lead = wall() - running;
    // Either the machine has slept or its clock was set, and the uptime tells which.
    if (wallLead === undefined || Math.abs(lead - wallLead) > RESOLUTION_MS) {
      wallLead = lead;
      const found = uptime() - running;
      uptimeLead ??= found;
      if (found - uptimeLead > slept + RESOLUTION_MS) {
        slept = found - uptimeLead;
      }
    }
    return running + slept;
  };
}

export const elapsedMs = createElapsedClock({
  wall: () => Date.now(),
  monotonic: () => performance.now(),
  uptime: () => uptime() * 1000,
});

/** Returns a test of whether `lifetimeMs` is over, by the system's clock or by the time that has passed. */
export function createExpiryCheck(lifetimeMs: number, now = () => Date.now()): () => boolean {
  const [date, deadline] = [now() + lifetimeMs, elapsedMs() + lifetimeMs];
  return () => now() >= date || elapsedMs() >= deadline;
}

/** Checks stored expiry dates, so that a clock that is set back does not extend them. */
export class ExpiryTracker {
  /** Deadlines on the elapsed clock, fixed when each expiry date is first checked. */
  private readonly deadlines = new Map<string, number>();

  constructor(private readonly now: () => number) {}

  /** The age of what was issued in the future is unknown, so it counts as expired until then. */
  hasExpired(id: string, issuedAt: number, expiresAt: number): boolean {
    const now = this.now();
    if (now >= expiresAt) {
      return true;
    }
    const key = `${id} ${expiresAt}`;
    let deadline = this.deadlines.get(key);
    if (deadline === undefined) {
      if (issuedAt > now + SKEW_MS) {
        return true;
      }
      deadline = elapsedMs() + expiresAt - Math.max(now, issuedAt);
      this.deadlines.set(key, deadline);
      const [oldest = key] = this.deadlines.keys();
      if (this.deadlines.size > MAX_TRACKED) {
        this.deadlines.delete(oldest);
      }
    }
    return elapsedMs() >= deadline;
  }
}
