/** Lets something happen only so often: a flood must not fill a log. */
export class LogThrottle {
  private used = 0;
  private endsAt = 0;

  constructor(
    private readonly size: number,
    private readonly periodMs: number,
  ) {}

  /** `last` comes once in a period: the time to say that the rest is left out. */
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
