import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LimitsConfig } from '../config/schema.js';
import { RefusalError } from '../enforcement/refusal.js';
import { LineFramer, type MessageFrame } from './wire/lines.js';

/** The fraction of a limit at which the sender is paused, leaving room for what is already read. */
const HIGH_WATER_MARK = 0.75;
/** A pause also delays cancellations and responses, so it ends after this time in any case. */
const MAX_PAUSE_MS = 250;

/** After this many lines the reader yields, so that other connections and pending work can run. */
const LINES_PER_TURN = 128;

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

interface InFlightLimitOptions {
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
    `${usage} in flight already. Send it again later, or the user can raise limits.${key}.`,
  );
}

/** Limits how many tasks run at once. The others wait in order of arrival. */
export class Semaphore {
  private readonly waiting: (() => void)[] = [];

  constructor(private permits: number) {}

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.permits > 0) {
      this.permits -= 1;
    } else {
      await new Promise<void>((resolve) => this.waiting.push(resolve));
    }
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      this.permits += next ? 0 : 1;
      next?.();
    }
  }
}

export interface LineReaderOptions {
  readonly limit: () => number;
  /** Whether lines are JSON messages. If so, an oversize one is refused before its newline. */
  readonly isJson?: boolean;
  readonly backpressure: () => Backpressure | undefined;
  readonly onLine: (line: MessageFrame) => void;
}

/** Reads a stream line by line, pausing for backpressure and yielding to the event loop. */
export class LineReader {
  private readonly framer: LineFramer;
  /** The remaining lines of the chunk in which reading was paused. */
  private held: MessageFrame[] | undefined;
  private linesLeft = LINES_PER_TURN;
  private isPaced = true;

  constructor(
    private readonly stream: Readable,
    private readonly options: LineReaderOptions,
  ) {
    this.framer = new LineFramer(options.limit, (line) => this.take(line), options.isJson);
    stream.on('data', (chunk: Buffer) => this.framer.push(chunk));
    if (options.isJson) {
      this.framer.abandonUnfinished(stream);
    }
  }

  /** Delivers the last line, which may lack its newline. */
  end(): void {
    this.framer.end();
  }

  /** Delivers the held lines and stops pausing. For when the writer exits. */
  drain(): void {
    this.isPaced = false;
    this.continueReading();
  }

  private take(line: MessageFrame): void {
    if (this.held) {
      this.held.push(line);
    } else if (this.isPaced && (this.linesLeft === 0 || this.options.backpressure()?.isPaused)) {
      this.held = [line];
      this.stream.pause();
      void this.waitAndContinue();
    } else {
      this.linesLeft -= 1;
      this.options.onLine(line);
    }
  }

  private async waitAndContinue(): Promise<void> {
    await this.options.backpressure()?.untilResumed(this.stream);
    await nextTurn();
    this.continueReading();
  }

  private continueReading(): void {
    const held = this.held ?? [];
    this.held = undefined;
    this.linesLeft = LINES_PER_TURN;
    this.stream.resume();
    held.forEach((line) => this.take(line));
  }
}
