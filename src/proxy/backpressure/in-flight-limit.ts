import type { LimitsConfig } from '../../config/schema.js';
import { RefusalError } from '../../enforcement/refusal.js';
import type { Backpressure } from './backpressure.js';

/** The share of a limit at which the sender is paused. What was read before that still fits. */
const CROWDED = 0.75;
/** A pause holds back cancellations and answers too, so it ends if it has brought no relief. */
const PATIENCE_MS = 250;

export interface InFlightLimitOptions {
  /** What is counted, in the plural, for the refusal. */
  readonly what: string;
  readonly limits: () => LimitsConfig;
  /** A multiple of the limits, for a place that several allowances lead to or from. */
  readonly times?: number;
  /** On the sender. */
  readonly backpressure?: Backpressure;
}

/** Bounds the number and the size of the messages in flight: by a pause, or else by a refusal. */
export class InFlightLimit {
  private count = 0;
  private size = 0;
  /** Stays set after it has fired, so that there is one pause until the crowd has thinned. */
  private pause: NodeJS.Timeout | undefined;

  constructor(private readonly options: InFlightLimitOptions) {}

  /** Gives the refusal if there is no room. A message that is alone always fits. */
  acquire(size: number): RefusalError | undefined {
    const { what, limits, times = 1, backpressure: brake } = this.options;
    const { max_requests_in_flight: maxCount, max_bytes_in_flight: maxSize } = limits();
    if (this.count >= maxCount * times) {
      return refusal(`${this.count} ${what} are`, 'max_requests_in_flight');
    }
    if (this.count > 0 && this.size + size > maxSize * times) {
      return refusal(`${this.size} bytes of ${what} are`, 'max_bytes_in_flight');
    }
    this.count += 1;
    this.size += size;
    if (brake && !this.pause && this.isCrowded()) {
      brake.pause(this);
      this.pause = setTimeout(() => brake.resume(this), PATIENCE_MS);
    }
    return undefined;
  }

  release(size: number): void {
    this.count -= 1;
    this.size -= size;
    if (this.pause && !this.isCrowded()) {
      clearTimeout(this.pause);
      this.pause = undefined;
      this.options.backpressure?.resume(this);
    }
  }

  private isCrowded(): boolean {
    const { max_requests_in_flight: maxCount, max_bytes_in_flight: maxSize } =
      this.options.limits();
    return this.count >= maxCount * CROWDED || this.size >= maxSize * CROWDED;
  }
}

function refusal(crowd: string, key: keyof LimitsConfig): RefusalError {
  return new RefusalError(
    'too-much-in-flight',
    `${crowd} in flight already. Send it again later, or the person can raise limits.${key}.`,
  );
}
