import type { Readable } from 'node:stream';

/** Pauses the reading of a source until every holder that paused it has resumed it. */
export class Backpressure {
  private readonly holders = new Set<object>();
  private readonly waiting = new Set<() => void>();

  get isPaused(): boolean {
    return this.holders.size > 0;
  }

  pause(holder: object): void {
    this.holders.add(holder);
  }

  resume(holder: object): void {
    if (this.holders.delete(holder) && !this.isPaused) {
      const waiting = [...this.waiting];
      this.waiting.clear();
      waiting.forEach((wake) => wake());
    }
  }

  /** Resolves when `source` may be read again, or has closed. */
  untilResumed(source: Readable): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.waiting.delete(wake);
        source.off('close', wake);
        resolve();
      };
      if (this.isPaused && !source.closed) {
        this.waiting.add(wake);
        source.on('close', wake);
      } else {
        resolve();
      }
    });
  }
}
