import { setTimeout as sleep } from 'node:timers/promises';
import type { LiveConfig } from '../../config/live.js';
import { describeRetentionLimits, type RetentionConfig } from '../../config/retention-schema.js';
import { AuditChain, readChainStart, readPrunePoint } from '../../platform/database/audit-chain.js';
import type { Database } from '../../platform/database/database.js';
import { explainDatabaseError, isDatabaseLocked } from '../../platform/database/errors.js';
import { DatabaseWriter } from '../../platform/database/writer.js';
import { SerialQueue } from '../../platform/serial-queue.js';
import { lastExportedEntryId } from '../otlp/export-store.js';
import { firstAuditEntryAfter, skipFutureDatedEntries, databaseUsedBytes } from './measure.js';
import { findPrunePoint, type PruneCriteria } from './prune-point.js';
import { compactSearchIndex, recordPrunePoint, pruneOldestBatch } from './prune.js';
import type { RetentionStatus } from './status.js';
import { estimateTrustedTime } from './trusted-time.js';

const CHECK_MS = 2000;
/** After a round that did work and yet fell short, as the next one would too. */
const SETBACK_MS = 60_000;
/** Between batches, for the calls and for other processes that want the lock. */
const PAUSE_MS = 2;
/** Each cut leaves a record, so a cut frees a tenth of a limit rather than one entry. */
const SLACK = 0.1;
const MAX_SLACK_MS = 86_400_000;
/** The longest that a gap in time waits to be believed. A wrong clock is usually noticed sooner. */
const MAX_CONFIRM_MS = 7 * 86_400_000;
/** A smaller change of the clock between two rounds is taken for a correction. */
const JUMP_MS = 60_000;

const UNSHIPPED = 'Entries that are due to go wait for the collector to take them.';
const UNMANAGED = 'Nothing is removed while the managed config is unusable.';
const UNCONFIRMED =
  'The machine was off for long, or its clock has jumped. Check the date: entries that it makes ' +
  'too old are kept for up to 7 more days of use.';
const TOO_SMALL = 'The database is over its size even without the log. Raise "max_size".';

export interface AuditRetentionOptions {
  readonly database: Database;
  readonly config: Pick<LiveConfig, 'current' | 'managed'>;
  readonly now: () => number;
  /** A clock that cannot be set. Without one, `now` is taken to be such a clock. */
  readonly elapsed?: () => number;
  readonly log: (line: string) => void;
}

/** Keeps the log within `audit.retention`, in the gaps between calls. Without that, it does nothing. */
export class AuditRetention {
  private readonly writer: DatabaseWriter;
  private timer: NodeJS.Timeout | undefined;
  private readonly rounds = new SerialQueue();
  /** The limits under which the last round finished. New ones apply without slack. */
  private applied: RetentionConfig | undefined;
  private problem: string | undefined;
  private surveys = 0;
  private isClosed = false;
  /** How far `now` was ahead of `elapsed` at the last look, and since when it has not jumped. */
  private clock = { lead: NaN, steadySince: 0 };
  /** The entries up to this one are dated in the future. */
  private postdatedId = 0;

  constructor(private readonly services: AuditRetentionOptions) {
    this.writer = new DatabaseWriter(services.database);
    this.readClock();
  }

  get status(): RetentionStatus | undefined {
    const { database, config } = this.services;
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

  /** A removal that is cut short is taken up after the next start. */
  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
  }

  private async runRound(): Promise<void> {
    const { database, config, log } = this.services;
    const limits = config.current.audit.retention;
    clearTimeout(this.timer);
    if (!limits || this.isClosed) {
      return;
    }
    const { surveys } = this;
    const problem = await this.pace(this.trim(limits)).catch(
      (error: unknown) => explainDatabaseError(error, database.name).message,
    );
    if (problem !== undefined && problem !== this.problem) {
      log(`Retention is held up. ${problem}`);
    }
    this.problem = problem;
    // The collector may catch up at any moment, and to see whether it has costs nothing.
    const isSetback = problem !== undefined && problem !== UNSHIPPED && this.surveys > surveys;
    this.schedule(isSetback ? SETBACK_MS : CHECK_MS);
  }

  private schedule(delayMs: number): void {
    if (!this.isClosed) {
      this.timer = setTimeout(() => void this.sweep(), delayMs).unref();
    }
  }

  /** Takes the steps one at a time, for as long as the config that called for them is in force. */
  private async pace(steps: Generator<void, string | undefined>): Promise<string | undefined> {
    const { config } = this.services;
    const { current } = config;
    while (!this.isClosed && config.current === current) {
      if (config.managed.problem !== undefined) {
        return UNMANAGED;
      }
      const step = steps.next();
      if (step.done) {
        return step.value;
      }
      await sleep(PAUSE_MS);
    }
    return undefined;
  }

  /** Gives the reason if it had to leave entries that are due. */
  private *trim(limits: RetentionConfig): Generator<void, string | undefined> {
    const { database, now } = this.services;
    const demand = this.demandOf(limits, limits === this.applied);
    if (!demand) {
      this.applied = limits;
      return this.describeWait(limits);
    }
    const startId = readChainStart(database).id;
    // A cut of one entry would only make way for its own record, each time that is shipped.
    if (demand.limitId <= startId + 1) {
      return UNSHIPPED;
    }

    this.surveys += 1;
    const headId = new AuditChain(database).head().id;
    const cut = yield* findPrunePoint(database, demand);
    if (cut.id > (readPrunePoint(database)?.id ?? 0)) {
      yield* this.write(() =>
        recordPrunePoint(database, cut, describeRetentionLimits(limits), now()),
      );
    }
    while (yield* this.write(() => pruneOldestBatch(database, cut.id))) {
      yield;
    }
    while (yield* this.write(() => compactSearchIndex(database))) {
      yield;
    }
    this.applied = limits;

    if (!this.demandOf(limits, true)) {
      return this.describeWait(limits);
    }
    if (cut.id === demand.limitId) {
      return UNSHIPPED;
    }
    return cut.id === headId && headId - startId === 1 ? TOO_SMALL : undefined;
  }

  private demandOf(limits: RetentionConfig, hasSlack: boolean): PruneCriteria | undefined {
    const { database, config } = this.services;
    const { max_age: maxAge = Infinity, max_size: maxSize = Infinity } = limits;
    const { now, steadyMs } = this.readClock();
    const oldest = this.oldestTime(now);
    const caution = { gapMs: slackOf(maxAge), confirmMs: Math.min(maxAge, MAX_CONFIRM_MS) };
    const trusted =
      oldest < now - maxAge ? estimateTrustedTime(database, now, steadyMs, caution) : undefined;
    const before = (trusted?.time ?? now) - maxAge;
    const isTooOld = oldest < before - (hasSlack ? slackOf(maxAge) : 0);
    const used = databaseUsedBytes(database);
    if (!isTooOld && used <= maxSize) {
      return undefined;
    }
    return {
      before,
      postdatedId: trusted?.isConfirmed && oldest < before ? this.postdatedId : 0,
      share: used > maxSize ? 1 - (maxSize * (1 - SLACK)) / used : 0,
      // The entry at the cursor stays: the next batch is chained to it.
      limitId: lastExportedEntryId(database, config.current.audit.otlp) - 1,
    };
  }

  /** Says so if entries would be due, were the system's clock believed. */
  private describeWait({ max_age: maxAge = Infinity }: RetentionConfig): string | undefined {
    const now = this.services.now();
    // One slack is usual, and two more keep a weekend from being reported.
    return this.oldestTime(now) < now - maxAge - 3 * slackOf(maxAge) ? UNCONFIRMED : undefined;
  }

  private readClock(): { now: number; steadyMs: number } {
    const { now: wall, elapsed = wall } = this.services;
    const [now, passed] = [wall(), elapsed()];
    const isSteady = Math.abs(now - passed - this.clock.lead) <= JUMP_MS;
    this.clock = { lead: now - passed, steadySince: isSteady ? this.clock.steadySince : passed };
    return { now, steadyMs: passed - this.clock.steadySince };
  }

  /** It looks past entries that a wrong clock dated in the future, or they would stop all removal. */
  private oldestTime(now: number): number {
    const { database } = this.services;
    const future = now + MAX_SLACK_MS;
    const first = firstAuditEntryAfter(database, 0);
    if (!first || first.time <= future) {
      this.postdatedId = 0;
      return first?.time ?? Infinity;
    }
    this.postdatedId = skipFutureDatedEntries(
      database,
      Math.max(this.postdatedId, first.id),
      future,
    );
    return firstAuditEntryAfter(database, this.postdatedId)?.time ?? Infinity;
  }

  /** It waits for a lock by trying again, since calls would wait with SQLite. */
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

function slackOf(maxAge: number): number {
  return Math.min(maxAge * SLACK, MAX_SLACK_MS);
}
