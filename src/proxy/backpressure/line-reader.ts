import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LineFramer, type MessageFrame } from '../wire/lines.js';
import type { Backpressure } from './backpressure.js';

/** Then everyone else has a turn, and what these lines have started can finish. */
const LINES_IN_A_ROW = 128;

export interface LineReaderOptions {
  readonly limit: () => number;
  /** Whether lines are messages, so that an oversize one must not wait for its newline. */
  readonly isJson?: boolean;
  readonly brake: () => Backpressure | undefined;
  readonly onLine: (line: MessageFrame) => void;
}

/** Reads a stream's lines, no faster than they can be dealt with. */
export class LineReader {
  private readonly framer: LineFramer;
  /** The rest of the chunk in which reading stopped. */
  private held: MessageFrame[] | undefined;
  private linesLeft = LINES_IN_A_ROW;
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

  /** The stream's last line may lack its newline. */
  end(): void {
    this.framer.end();
  }

  /** Hands on what is held, and pauses no more: the writer has gone, or is about to. */
  drain(): void {
    this.isPaced = false;
    this.goOn();
  }

  private take(line: MessageFrame): void {
    if (this.held) {
      this.held.push(line);
    } else if (this.isPaced && (this.linesLeft === 0 || this.options.brake()?.isPaused)) {
      this.held = [line];
      this.stream.pause();
      void this.rest();
    } else {
      this.linesLeft -= 1;
      this.options.onLine(line);
    }
  }

  private async rest(): Promise<void> {
    await this.options.brake()?.untilResumed(this.stream);
    await nextTurn();
    this.goOn();
  }

  private goOn(): void {
    const held = this.held ?? [];
    this.held = undefined;
    this.linesLeft = LINES_IN_A_ROW;
    this.stream.resume();
    held.forEach((line) => this.take(line));
  }
}
