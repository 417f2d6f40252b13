import type { LimitsConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import type { Backpressure } from './backpressure.js';

/** The fraction of a limit at which the sender is paused, leaving room for what is already read. */
const HIGH_WATER_MARK = 0.75;
/** A pause also delays cancellations and responses, so it ends after this time in any case. */
const MAX_PAUSE_MS = 250;

export interface InFlightLimitOptions {
  /** What is counted, in the plural, for the refusal. */
  readonly what: string;
  readonly limits: () => LimitsConfig;
  /** Multiplies the limits, where several limited streams share this one. */
  readonly times?: number;
  /** Pauses the sender. */
  readonly backpressure?: Backpressure;
}

/** Limits the count and size of messages in flight. It pauses the sender first, then refuses. */
export class InFlightLimit {
  private count = 0;
  private size = 0;
  /** Stays set after it fires, so that the sender is paused only once until usage drops. */
  private pause: NodeJS.Timeout | undefined;

  constructor(private readonly options: InFlightLimitOptions) {}

  /** Returns a refusal if there is no room. A single message always fits, whatever its size. */
  acquire(size: number): RefusalError | undefined {
    const { what, limits, times = 1, backpressure } = this.options;
    const { max_requests_in_flight: maxCount, max_bytes_in_flight: maxSize } = limits();
    if (this.count >= maxCount * times) {
      return refusal(`${this.count} ${what} are`, 'max_requests_in_flight');
    }
    if (this.count > 0 && this.size + size > maxSize * times) {
      return refusal(`${this.size} bytes of ${what} are`, 'max_bytes_in_flight');
    }
    this.count += 1;
    this.size += size;
    if (backpressure && !this.pause && this.isNearLimit()) {
      backpressure.pause(this);
      this.pause = setTimeout(() => backpressure.resume(this), MAX_PAUSE_MS);
    }
    return undefined;
  }

  release(size: number): void {
    this.count -= 1;
    this.size -= size;
    if (this.pause && !this.isNearLimit()) {
      clearTimeout(this.pause);
      this.pause = undefined;
      this.options.backpressure?.resume(this);
    }
  }

  private isNearLimit(): boolean {
    const { max_requests_in_flight: maxCount, max_bytes_in_flight: maxSize } =
      this.options.limits();
    return this.count >= maxCount * HIGH_WATER_MARK || this.size >= maxSize * HIGH_WATER_MARK;
  }
}

function refusal(usage: string, key: keyof LimitsConfig): RefusalError {
  return new RefusalError(
    'too-much-in-flight',
    `${usage} in flight already. Send it again later, or the person can raise limits.${key}.`,
  );
}
