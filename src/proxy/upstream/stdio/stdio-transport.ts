import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { onOneLine } from '../../wire/json-text.js';
import { LineFramer, writeLine, type Frame } from '../../wire/lines.js';
import type { Message } from '../../wire/message.js';
import { Refusal } from '../../wire/refusal.js';
import { ServerFailure } from '../failure.js';
import { oversize, type Receiver, type Transport } from '../transport.js';
import type { Children, Launch } from './children.js';
import { sift } from './noise.js';

const MAX_LOG_LINE_BYTES = 8 * 1024;
/** A process's exit and the end of its output come in either order, and one may never come. */
const EXIT_GRACE_MS = 250;

export interface StdioOptions {
  readonly server: string;
  readonly launch: Launch;
  readonly children: Children;
  readonly maxBytes: () => number;
  readonly log: (line: string) => void;
}

export class StdioTransport implements Transport {
  readonly hasStreams = false;
  private readonly child: ChildProcessWithoutNullStreams;

  constructor(
    private readonly options: StdioOptions,
    private readonly receiver: Receiver,
  ) {
    try {
      this.child = options.children.start(options.launch);
    } catch (error) {
      throw new ServerFailure(options.server, this.describeStartError(error));
    }
    this.readLines(this.child.stdout, options.maxBytes, (line) => this.receive(line));
    this.readLines(
      this.child.stderr,
      () => MAX_LOG_LINE_BYTES,
      (line) => this.log(line),
    );
    const failSoon = (): void => void setTimeout(() => this.fail(), EXIT_GRACE_MS).unref();
    this.child.on('error', (error) => this.fail(this.describeStartError(error)));
    this.child.on('close', () => this.fail());
    this.child.on('exit', failSoon);
    this.child.stdout.on('end', failSoon);
    this.child.stdin.on('error', failSoon);
  }

  send(message: Message): Promise<void> {
    writeLine(this.child.stdin, onOneLine(message.text));
    return Promise.resolve();
  }

  close(): void {
    this.options.children.stop(this.child);
  }

  /** Whatever goes wrong with a server's output ends that server, and never the daemon. */
  private readLines(stream: Readable, limit: () => number, onLine: (line: Frame) => void): void {
    const framer = new LineFramer(limit, (line) => {
      try {
        onLine(line);
      } catch (error) {
        this.receiver.close(Refusal.from(error));
      }
    });
    stream.on('data', (chunk: Buffer) => framer.push(chunk));
    stream.on('end', () => framer.end());
    stream.on('error', () => this.fail());
  }

  private receive(line: Frame): void {
    if (!Buffer.isBuffer(line)) {
      this.receiver.receive(oversize(line.envelope, line.limit));
      return;
    }
    const { messages, noise } = sift(line.toString());
    if (noise !== '') {
      this.log(Buffer.from(noise));
    }
    messages.forEach((message) => this.receiver.receive(message));
  }

  /** A long line is left out whole: cutting it could leave half a secret, which nothing masks. */
  private log(line: Frame): void {
    const isShort = Buffer.isBuffer(line) && line.length <= MAX_LOG_LINE_BYTES;
    this.options.log(isShort ? line.toString().trimEnd() : '(a line too long to log)');
  }

  private fail(cause = this.describeExit()): void {
    this.receiver.close(new ServerFailure(this.options.server, cause));
  }

  private describeExit(): string {
    const { exitCode, signalCode } = this.child;
    const hint = "What it printed is in the daemon's log";
    if (exitCode !== null) {
      return `exited with code ${exitCode}. ${hint}`;
    }
    return signalCode ? `was ended by ${signalCode}. ${hint}` : `closed its pipes. ${hint}`;
  }

  private describeStartError(error: unknown): string {
    const { command, cwd } = this.options.launch;
    if (!existsSync(cwd)) {
      return `could not be started: the folder ${cwd} does not exist`;
    }
    // Node's own message is left out: it may quote an argument.
    const code = error instanceof Error && 'code' in error ? String(error.code) : 'an error';
    const cause = code === 'ENOENT' ? 'was not found' : `failed with ${code}`;
    return `could not be started: the command ${command} ${cause}. Check "command" in the config`;
  }
}
