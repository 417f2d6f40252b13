import type { Database } from '../../platform/database/database.js';
import { isMcpMessageRecord } from '../record.js';
import { searchTimelinePoints, type AuditFilter, type TimelinePoint } from './search.js';

const MINUTE_MS = 60_000;
/** Each divides the next, so that buckets can be merged. Past a week they double. */
const BUCKET_SIZES_MS = [1, 5, 15, 30, 60, 180, 360, 720, 1440, 7 * 1440].map(
  (minutes) => minutes * MINUTE_MS,
);
const MAX_BUCKETS = 72;
const MAX_CHARTED = 200_000;

export interface DecisionCounts {
  allowed: number;
  refused: number;
}

export interface TimelineChart {
  bucketMs: number;
  /** Oldest first, with no gaps. */
  buckets: (DecisionCounts & { time: string })[];
}

/** Counts calls and refusals over time, in buckets that widen as the span grows. */
export class ActivityTimeline {
  private bucketMs = MINUTE_MS;
  private buckets = new Map<number, DecisionCounts>();
  private first = Infinity;
  private last = -Infinity;

  /** `originMs` is a midnight of the time zone that the chart is for. */
  constructor(private readonly originMs = 0) {}

  /** Makes the chart reach this time, whether or not anything happened then. */
  cover(time: number): void {
    this.first = Math.min(this.first, time);
    this.last = Math.max(this.last, time);
    while (this.startOf(this.last) - this.startOf(this.first) >= MAX_BUCKETS * this.bucketMs) {
      this.widen();
    }
  }

  add({ time, kind, decision }: Omit<TimelinePoint, 'id'>): void {
    const allowed = Number(kind === 'call' && decision === 'allow');
    const refused = Number(isMcpMessageRecord({ kind }) && decision === 'deny');
    this.cover(time);
    this.count(time, { allowed, refused });
  }

  chart(): TimelineChart {
    const buckets: TimelineChart['buckets'] = [];
    for (let start = this.startOf(this.first); start <= this.last; start += this.bucketMs) {
      const counts = this.buckets.get(start) ?? { allowed: 0, refused: 0 };
      buckets.push({ time: new Date(start).toISOString(), ...counts });
    }
    return { bucketMs: this.bucketMs, buckets };
  }

  private count(time: number, { allowed, refused }: DecisionCounts): void {
    const counts = this.buckets.get(this.startOf(time)) ?? { allowed: 0, refused: 0 };
    counts.allowed += allowed;
    counts.refused += refused;
    this.buckets.set(this.startOf(time), counts);
  }

  private widen(): void {
    const narrow = this.buckets;
    this.bucketMs = BUCKET_SIZES_MS.find((size) => size > this.bucketMs) ?? this.bucketMs * 2;
    this.buckets = new Map();
    narrow.forEach((counts, start) => this.count(start, counts));
  }

  private startOf(time: number): number {
    return Math.floor((time - this.originMs) / this.bucketMs) * this.bucketMs + this.originMs;
  }
}

/** Charts the newest `limit` matches. If there are more, the chart starts where those do. */
export function chartAuditSearch(
  database: Database,
  filter: AuditFilter,
  now: number,
  limit = MAX_CHARTED,
): TimelineChart & { isPartial: boolean } {
  const points = searchTimelinePoints(database, filter, { limit: limit + 1 });
  const isPartial = points.length > limit;
  const timeline = new ActivityTimeline(new Date(now).getTimezoneOffset() * MINUTE_MS);
  points.slice(0, limit).forEach((point) => timeline.add(point));

  const end = filter.until ?? now;
  timeline.cover(end);
  if (!isPartial) {
    // Half an hour at least, or a new log's first call would be one bar as wide as the chart.
    timeline.cover(filter.since ?? end - 30 * MINUTE_MS);
  }
  return { ...timeline.chart(), isPartial };
}
