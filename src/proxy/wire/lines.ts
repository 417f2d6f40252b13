import type { Readable, Writable } from 'node:stream';
import { EnvelopeScanner, type MessageEnvelope } from './envelope.js';

interface OversizeFrame {
  readonly envelope: MessageEnvelope;
  readonly limit: number;
  /** Set if the frame was not one complete message, so others may have been lost inside it. */
  readonly isBroken?: true;
}

/** The bytes of one message, or what is known of one that was over the limit. */
export type MessageFrame = Buffer | OversizeFrame;

/** Gathers one frame in linear time, and in bounded memory however much arrives. */
export class FrameBuffer {
  size = 0;
  private chunks: Buffer[] = [];
  private scanner: EnvelopeScanner | undefined;

  constructor(private readonly limit: number) {}

  push(chunk: Buffer): void {
    const excess = this.keep(chunk);
    if (excess) {
      this.scanner?.push(excess);
    }
  }

  /** Stops if the frame's object closes beyond the limit, and gives the number of bytes left over. */
  pushToEndOfOversize(chunk: Buffer): number | undefined {
    const excess = this.keep(chunk);
    const end = excess && this.scanner?.pushToEndOfObject(excess);
    return excess && end !== undefined ? excess.length - end : undefined;
  }

  take(isAbandoned = false): MessageFrame {
    if (this.scanner) {
      const oversize = { envelope: this.scanner.envelope(), limit: this.limit };
      return this.scanner.isWhole && !isAbandoned ? oversize : { isBroken: true, ...oversize };
    }
    return this.chunks.length === 1 && this.chunks[0] ? this.chunks[0] : Buffer.concat(this.chunks);
  }

  /** Buffers up to the limit. Beyond it, scans what was buffered and returns the excess. */
  private keep(chunk: Buffer): Buffer | undefined {
    const room = Math.max(this.limit - this.size, 0);
    this.size += chunk.length;
    if (this.size <= this.limit) {
      this.chunks.push(chunk);
      return undefined;
    }
    const scanner = (this.scanner ??= new EnvelopeScanner());
    [...this.chunks.splice(0), chunk.subarray(0, room)].forEach((held) => scanner.push(held));
    return chunk.subarray(room);
  }
}

const NEWLINE = 0x0a;

/** An oversize line is abandoned after one such period of silence, or after several in total. */
const OVERSIZE_WAIT_MS = 2000;
const OVERSIZE_WAITS = 5;

/** Splits a byte stream into lines. It works on bytes, so a chunk may end inside a character. */
export class LineFramer {
  private line: FrameBuffer | undefined;

  /** With `isJson`, an oversize line also ends where its object does, in case no newline comes. */
  constructor(
    private readonly limit: () => number,
    private readonly onLine: (line: MessageFrame) => void,
    private readonly isJson = false,
  ) {}

  push(chunk: Buffer): void {
    let start = 0;
    while (start < chunk.length) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline === -1 ? chunk.length : newline;
      const left = this.add(chunk.subarray(start, end));
      if (left === undefined && newline === -1) {
        return;
      }
      this.end();
      start = left === undefined ? end + 1 : end - left;
    }
  }

  /** Ends the current line; a stream's last one may lack its newline. Blank lines are skipped. */
  end(isAbandoned = false): void {
    const line = this.line?.take(isAbandoned);
    this.line = undefined;
    if (line && !isBlank(line)) {
      this.onLine(line);
    }
  }

  /**
   * Ends a line that has passed `limit` and does not finish, since it is refused whatever follows.
   * Call this after `stream` has been connected to `push`. Time spent paused does not count.
   */
  abandonUnfinished(stream: Readable, limit = this.limit): void {
    let watched: FrameBuffer | undefined;
    const watch = (line: FrameBuffer, waits: number): void => {
      const { size } = line;
      const check = (): void => {
        if (this.line !== line || stream.destroyed) {
          return;
        }
        if (stream.isPaused()) {
          watch(line, waits);
        } else if (line.size > size && waits > 1) {
          watch(line, waits - 1);
        } else {
          this.end(true);
        }
      };
      // After a stall, timers run before I/O. `setImmediate` lets pending input be read first.
      setTimeout(() => setImmediate(check), OVERSIZE_WAIT_MS).unref();
    };
    stream.on('data', () => {
      if (this.line && this.line !== watched && this.line.size > limit()) {
        watch(this.line, OVERSIZE_WAITS);
        watched = this.line;
      } else if (!this.line) {
        watched = undefined;
      }
    });
  }

  private add(bytes: Buffer): number | undefined {
    this.line ??= new FrameBuffer(this.limit());
    if (this.isJson) {
      return this.line.pushToEndOfOversize(bytes);
    }
    this.line.push(bytes);
    return undefined;
  }
}

/** Batches the lines of one event loop turn into one write. Returns false if the reader lags. */
export function writeLine(stream: Writable, line: string | Buffer, onTaken?: () => void): boolean {
  if (!stream.writableCorked) {
    stream.cork();
    setImmediate(() => stream.uncork());
  }
  stream.write(line);
  return stream.write('\n', onTaken);
}

function isBlank(line: MessageFrame): boolean {
  return Buffer.isBuffer(line) && line.every(isSpace);
}

function isSpace(byte: number): boolean {
  return byte === 0x20 || byte === 0x0d;
}
