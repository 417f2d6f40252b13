import type { Writable } from 'node:stream';
import { EnvelopeScanner, type Envelope } from './envelope.js';

export interface Oversize {
  readonly envelope: Envelope;
  readonly limit: number;
}

/** The bytes of one message, or what is known of one that was over the limit. */
export type Frame = Buffer | Oversize;

/** Gathers one frame in linear time, and in bounded memory however much arrives. */
export class FrameBuffer {
  private chunks: Buffer[] = [];
  private size = 0;
  private scanner: EnvelopeScanner | undefined;

  constructor(private readonly limit: number) {}

  push(chunk: Buffer): void {
    this.size += chunk.length;
    this.chunks.push(chunk);
    if (this.size > this.limit) {
      const scanner = (this.scanner ??= new EnvelopeScanner());
      this.chunks.forEach((held) => scanner.push(held));
      this.chunks = [];
    }
  }

  take(): Frame {
    if (this.scanner) {
      return { envelope: this.scanner.envelope(), limit: this.limit };
    }
    return this.chunks.length === 1 && this.chunks[0] ? this.chunks[0] : Buffer.concat(this.chunks);
  }
}

const NEWLINE = 0x0a;

/** Splits a byte stream into lines. It works on bytes, so a chunk may end inside a character. */
export class LineFramer {
  private line: FrameBuffer | undefined;

  constructor(
    private readonly limit: () => number,
    private readonly onLine: (line: Frame) => void,
  ) {}

  push(chunk: Buffer): void {
    let start = 0;
    while (start < chunk.length) {
      const newline = chunk.indexOf(NEWLINE, start);
      this.line ??= new FrameBuffer(this.limit());
      this.line.push(chunk.subarray(start, newline === -1 ? chunk.length : newline));
      if (newline === -1) {
        return;
      }
      this.end();
      start = newline + 1;
    }
  }

  /** Ends the current line; a stream's last one may lack its newline. Blank lines are skipped. */
  end(): void {
    const line = this.line?.take();
    this.line = undefined;
    if (line && !isBlank(line)) {
      this.onLine(line);
    }
  }
}

/** The lines of one turn of the event loop leave in one write. Returns false once the reader lags. */
export function writeLine(stream: Writable, line: string | Buffer, onTaken?: () => void): boolean {
  if (!stream.writableCorked) {
    stream.cork();
    setImmediate(() => stream.uncork());
  }
  stream.write(line);
  return stream.write('\n', onTaken);
}

function isBlank(line: Frame): boolean {
  return Buffer.isBuffer(line) && line.every(isSpace);
}

function isSpace(byte: number): boolean {
  return byte === 0x20 || byte === 0x0d;
}
