import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LineFramer, type MessageFrame } from '../wire/lines.js';
import type { Backpressure } from './backpressure.js';

/** After this many lines the reader yields, so that other connections and pending work can run. */
const LINES_PER_TURN = 128;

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
