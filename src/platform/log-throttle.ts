/** Allows a fixed number of log entries in each period, so that a flood cannot fill a log. */
export class LogThrottle {
  private used = 0;
  private endsAt = 0;

  constructor(
    private readonly size: number,
    private readonly periodMs: number,
  ) {}

  /** Returns `last` once in a period, so that the caller can log that the rest is dropped. */
  take(): 'granted' | 'last' | 'spent' {
    const now = performance.now();
    if (now >= this.endsAt) {
      this.endsAt = now + this.periodMs;
      this.used = 0;
    }
    this.used += 1;
    if (this.used === this.size) {
      return 'last';
    }
    return this.used < this.size ? 'granted' : 'spent';
  }
}
