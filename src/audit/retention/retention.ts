import { setTimeout as sleep } from 'node:timers/promises';
import { describeRetentionLimits, type RetentionConfig } from '../../config/audit-schema.js';
import type { LiveConfig } from '../../config/live.js';
import { DAY_MS } from '../../config/value-schemas.js';
import { AuditChain, readChainStart, readPrunePoint } from '../../platform/database/audit-chain.js';
import { querySqlNumber, type Database } from '../../platform/database/database.js';
import { explainDatabaseError, isDatabaseLocked } from '../../platform/database/errors.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import { lastExportedEntryId } from '../otlp/export-store.js';
import {
  compactSearchIndex,
  databaseUsedBytes,
  findPrunePoint,
  pruneOldestBatch,
  recordPrunePoint,
  type PruneCriteria,
} from './prune.js';
import type { RetentionStatus } from './status.js';

const CHECK_MS = 2000;
/** The delay after a round that scanned the log and failed, since the next would probably fail too. */
const BACKOFF_MS = 60_000;
/** The pause between batches, which lets calls and other processes take the lock. */
const PAUSE_MS = 2;
/** Each pruning leaves a record, so it frees this share of `max_size` rather than one entry. */
const SIZE_SLACK = 0.1;

const NOT_EXPORTED = 'Old entries are kept until the collector has accepted them.';
const MANAGED_UNUSABLE = 'Nothing is removed while the managed config is unusable.';
const UNCONFIRMED =
  'The machine was off for a long time, or its clock has jumped. Check the date. Entries that now seem ' +
  'too old are kept for up to 7 more days of use.';
const TOO_SMALL =
  'The database exceeds its size limit even without the audit log. Raise "max_size".';

interface Options {
  readonly database: Database;
  readonly config: Pick<LiveConfig, 'current' | 'managed'>;
  readonly now: () => number;
  /** A clock that cannot be set. Without one, `now` is taken to be such a clock. */
  readonly elapsed?: () => number;
  readonly log: (line: string) => void;
}

/** Keeps the log within `audit.retention`, in the gaps between calls. With no limits, it does nothing. */
export class AuditRetention {
  private readonly writer: DatabaseWriter;
  private readonly ages: AuditAgeTracker;
  private timer: NodeJS.Timeout | undefined;
  private readonly rounds = new SerialQueue();
  /** The limits under which the last round finished. New ones apply without slack. */
  private applied: RetentionConfig | undefined;
  private problem: string | undefined;
  private scans = 0;
  private isClosed = false;

  constructor(private readonly options: Options) {
    this.writer = new DatabaseWriter(options.database);
    this.ages = new AuditAgeTracker(options.database, options.now, options.elapsed);
  }

  get status(): RetentionStatus | undefined {
    const { database, config } = this.options;
    const limits = config.current.audit.retention;
    return (
      limits && {
        keeps: describeRetentionLimits(limits),
        usedBytes: databaseUsedBytes(database),
        removed: readChainStart(database).id,
        problem: this.problem,
      }
    );
  }

  /** Removes what is due, after any round that is under way. Never rejects. */
  sweep(): Promise<void> {
    return this.rounds.run(() => this.runRound());
  }

  /** A removal that is cut short resumes after the next start. */
  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
  }

  private async runRound(): Promise<void> {
    const { database, config, log } = this.options;
    const limits = config.current.audit.retention;
    clearTimeout(this.timer);
    if (!limits || this.isClosed) {
      return;
    }
    const { scans } = this;
    const problem = await this.runPaced(this.prune(limits)).catch(
      (error: unknown) => explainDatabaseError(error, database.name).message,
    );
    if (problem !== undefined && problem !== this.problem) {
      log(`Old audit entries are not being removed. ${problem}`);
    }
    this.problem = problem;
    // The collector may catch up at any moment, and to see whether it has costs nothing.
    const shouldBackOff = problem !== undefined && problem !== NOT_EXPORTED && this.scans > scans;
    this.schedule(shouldBackOff ? BACKOFF_MS : CHECK_MS);
  }

  private schedule(delayMs: number): void {
    if (!this.isClosed) {
      this.timer = setTimeout(() => void this.sweep(), delayMs).unref();
    }
  }

  /** Runs the steps with pauses between them, and stops if the config changes. */
  private async runPaced(steps: Generator<void, string | undefined>): Promise<string | undefined> {
    const { config } = this.options;
    const { current } = config;
    while (!this.isClosed && config.current === current) {
      if (config.managed.problem !== undefined) {
        return MANAGED_UNUSABLE;
      }
      const step = steps.next();
      if (step.done) {
        return step.value;
      }
      await sleep(PAUSE_MS);
    }
    return undefined;
  }

  /** Returns the reason if it had to keep entries that are due. */
  private *prune(limits: RetentionConfig): Generator<void, string | undefined> {
    const { database, now } = this.options;
    const criteria = this.criteriaFor(limits, limits === this.applied);
    if (!criteria) {
      this.applied = limits;
      return this.clockProblem(limits);
    }
    const startId = readChainStart(database).id;
    // Pruning one entry adds one record, which would be pruned in turn as soon as it is exported.
    if (criteria.limitId <= startId + 1) {
      return NOT_EXPORTED;
    }

    this.scans += 1;
    const headId = new AuditChain(database).head().id;
    const point = yield* findPrunePoint(database, criteria);
    if (point.id > (readPrunePoint(database)?.id ?? 0)) {
      const keeps = describeRetentionLimits(limits);
      yield* this.write(() => recordPrunePoint(database, point, keeps, now()));
    }
    while (yield* this.write(() => pruneOldestBatch(database, point.id))) {
      yield;
    }
    while (yield* this.write(() => compactSearchIndex(database))) {
      yield;
    }
    this.applied = limits;

    if (!this.criteriaFor(limits, true)) {
      return this.clockProblem(limits);
    }
    if (point.id === criteria.limitId) {
      return NOT_EXPORTED;
    }
    return point.id === headId && headId - startId === 1 ? TOO_SMALL : undefined;
  }

  private criteriaFor(limits: RetentionConfig, hasSlack: boolean): PruneCriteria | undefined {
    const { database, config } = this.options;
    const { max_age: maxAge = Infinity, max_size: maxSize = Infinity } = limits;
    const { isDue, ...byAge } = this.ages.check(maxAge, hasSlack);
    const used = databaseUsedBytes(database);
    if (!isDue && used <= maxSize) {
      return undefined;
    }
    return {
      ...byAge,
      share: used > maxSize ? 1 - (maxSize * (1 - SIZE_SLACK)) / used : 0,
      // The entry at the cursor stays: the next batch is chained to it.
      limitId: lastExportedEntryId(database, config.current.audit.otlp) - 1,
    };
  }

  private clockProblem({ max_age: maxAge = Infinity }: RetentionConfig): string | undefined {
    return this.ages.hasUnconfirmedGap(maxAge) ? UNCONFIRMED : undefined;
  }

  /** Waits for a lock by retrying, since SQLite's own waiting would block calls. */
  private *write<Result>(work: () => Result): Generator<void, Result> {
    for (;;) {
      try {
        return this.writer.writeWithoutWaiting(work);
      } catch (error) {
        if (!isDatabaseLocked(error)) {
          throw error;
        }
      }
      yield;
    }
  }
}

/** The longest that a gap waits to be confirmed. A wrong clock is usually noticed sooner. */
const MAX_CONFIRM_MS = 7 * DAY_MS;
/** A smaller change of the clock between two readings is taken for a correction. */
const JUMP_MS = 60_000;
const SKIPPED_AT_ONCE = 2000;

/**
 * Finds the entries that are older than `max_age`, without trusting the system's clock too much. A
 * long gap between two entries means that the machine was off, or that its clock jumped, and nothing
 * on the machine can tell which. So a gap counts in full only after the log has gone on for a while.
 */
class AuditAgeTracker {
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
      const earlierId = bisect(time - gapMs, startId, id, timeOf);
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
function bisect(time: number, low: number, high: number, timeOf: (id: number) => number): number {
  if (timeOf(high) < time) {
    return high;
  }
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    [low, high] = timeOf(middle) < time ? [middle, high] : [low, middle];
  }
  return low;
}
