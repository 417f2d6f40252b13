/**
 * The time by which retention judges age. A long gap between two entries means that the machine was
 * off, or that its clock jumped, and nothing on the machine can tell which. So a gap counts in full
 * only after the log has gone on for a while with the new time.
 */
import { AuditChain, readChainStart } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';

export interface TimeGapLimits {
  /** A longer gap counts as this long until it is confirmed. */
  readonly gapMs: number;
  /** How much time must be counted after a gap to confirm it. */
  readonly confirmMs: number;
}

export interface TrustedTime {
  /** Never later than the system's clock. */
  readonly time: number;
  /** Whether the log has gone on for `confirmMs` up to this time. */
  readonly isConfirmed: boolean;
}

/** `steadyMs` is how long this process has seen the clock run without a jump. */
export function estimateTrustedTime(
  database: Database,
  now: number,
  steadyMs: number,
  { gapMs, confirmMs }: TimeGapLimits,
): TrustedTime {
  const select = database.prepare<[number], number>('SELECT time FROM audit_log WHERE id = ?');
  const timeOf = (id: number): number => select.pluck().get(id) ?? Infinity;
  const startId = readChainStart(database).id;

  // This goes back through the log, about one `gapMs` at a time.
  let id = new AuditChain(database).head().id;
  let time = now - steadyMs;
  let counted = steadyMs;
  while (counted < confirmMs && id > startId) {
    const earlierId = lastBefore(time - gapMs, startId, id, timeOf);
    id = earlierId < id ? earlierId + 1 : id;
    const step = Math.max(0, time - timeOf(id));
    time -= step;
    counted += Math.min(step, gapMs);
    id -= 1;
  }
  return { time: time + counted, isConfirmed: counted >= confirmMs };
}

/** Bisects for an entry from before `time` whose successor is not. Gives `low` if it finds none. */
function lastBefore(
  time: number,
  low: number,
  high: number,
  timeOf: (id: number) => number,
): number {
  if (timeOf(high) < time) {
    return high;
  }
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    [low, high] = timeOf(middle) < time ? [middle, high] : [low, middle];
  }
  return low;
}
