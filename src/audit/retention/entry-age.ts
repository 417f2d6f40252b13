/**
 * Finds the entries that are older than `max_age`, without trusting the system's clock too much. A
 * long gap between two entries means that the machine was off, or that its clock jumped, and nothing
 * on the machine can tell which. So a gap counts in full only after the log has gone on for a while.
 */
import { AuditChain, readChainStart } from '../../platform/database/audit-chain.js';
import { querySqlNumber, type Database } from '../../platform/database/database.js';

const DAY_MS = 86_400_000;
/** The longest that a gap waits to be confirmed. A wrong clock is usually noticed sooner. */
const MAX_CONFIRM_MS = 7 * DAY_MS;
/** A smaller change of the clock between two readings is taken for a correction. */
const JUMP_MS = 60_000;
const SKIPPED_AT_ONCE = 2000;

export class AuditAgeTracker {
  /** How far `now` was ahead of `elapsed` at the last reading, and since when it has not jumped. */
  private clock = { lead: NaN, steadySince: 0 };
  /** The entries up to this one are dated in the future. */
  private postdatedId = 0;

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
    private readonly elapsed = now,
  ) {
    this.readClock();
  }

  /** The age limits for `PruneCriteria`, and whether the oldest entry is due for removal. */
  check(
    maxAge: number,
    hasSlack: boolean,
  ): { before: number; postdatedId: number; isDue: boolean } {
    const { now, steadyMs } = this.readClock();
    const oldest = this.oldestTime(now);
    const trusted = oldest < now - maxAge ? this.trustedTime(now, steadyMs, maxAge) : undefined;
    const before = (trusted?.time ?? now) - maxAge;
    const postdatedId = trusted?.isConfirmed && oldest < before ? this.postdatedId : 0;
    return { before, postdatedId, isDue: oldest < before - (hasSlack ? slackOf(maxAge) : 0) };
  }

  /** Whether entries would be well overdue if the system's clock were trusted. */
  hasUnconfirmedGap(maxAge: number): boolean {
    const now = this.now();
    // One slack is usual, and two more keep a weekend from being reported.
    return this.oldestTime(now) < now - maxAge - 3 * slackOf(maxAge);
  }

  /** `steadyMs` is how long this process has seen the clock run without a jump. */
  private readClock(): { now: number; steadyMs: number } {
    const [now, passed] = [this.now(), this.elapsed()];
    const isSteady = Math.abs(now - passed - this.clock.lead) <= JUMP_MS;
    this.clock = { lead: now - passed, steadySince: isSteady ? this.clock.steadySince : passed };
    return { now, steadyMs: passed - this.clock.steadySince };
  }

  /** Skips entries that a wrong clock dated in the future, or they would stop all removal. */
  private oldestTime(now: number): number {
    const future = now + DAY_MS;
    const firstAfter = this.database.prepare<[number], { id: number; time: number }>(
      'SELECT id, time FROM audit_log WHERE id > ? ORDER BY id',
    );
    const first = firstAfter.get(0);
    if (!first || first.time <= future) {
      this.postdatedId = 0;
      return first?.time ?? Infinity;
    }
    const afterId = Math.max(this.postdatedId, first.id);
    const lastPostdated = `SELECT coalesce(min(id) FILTER (WHERE time <= ?) - 1, max(id))
      FROM (SELECT id, time FROM audit_log WHERE id > ? ORDER BY id LIMIT ${SKIPPED_AT_ONCE})`;
    this.postdatedId = querySqlNumber(this.database, lastPostdated, future, afterId) ?? afterId;
    return firstAfter.get(this.postdatedId)?.time ?? Infinity;
  }

  /**
   * The time by which age is measured, which is never later than `now`. A gap counts as `gapMs` at
   * most, until it is confirmed by `confirmMs` of counted time after it.
   */
  private trustedTime(
    now: number,
    steadyMs: number,
    maxAge: number,
  ): { time: number; isConfirmed: boolean } {
    const { database } = this;
    const [gapMs, confirmMs] = [slackOf(maxAge), Math.min(maxAge, MAX_CONFIRM_MS)];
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
}

/** Each pruning leaves a record, so it waits until entries are this much older than `maxAge`. */
function slackOf(maxAge: number): number {
  return Math.min(maxAge * 0.1, DAY_MS);
}

/** Bisects for an entry from before `time` whose successor is not. Returns `low` if it finds none. */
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
