import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { onOneLine } from '../../wire/json-text.js';
import { LineFramer, type Frame } from '../../wire/lines.js';
import type { Message } from '../../wire/message.js';
import { parseText } from '../../wire/parse.js';
import { ServerFailure } from '../failure.js';
import { oversize, type Receiver, type Transport } from '../transport.js';
import type { Children, Launch } from './children.js';

const MAX_LOG_LINE_BYTES = 8 * 1024;
const MAX_SALVAGE_ATTEMPTS = 4;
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
    this.child = options.children.start(options.launch);
    readLines(this.child.stdout, options.maxBytes, (line) => this.receive(line));
    readLines(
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
    this.child.stdin.write(`${onOneLine(message.text)}\n`);
    return Promise.resolve();
  }

  close(): void {
    this.options.children.stop(this.child);
  }

  private receive(line: Frame): void {
    if (!Buffer.isBuffer(line)) {
      this.receiver.receive(oversize(line.envelope, line.limit));
      return;
    }
    const text = line.toString();
    const parsed = parseText(text);
    if (parsed.kind !== 'invalid') {
      this.receiver.receive(parsed);
    } else if (!this.salvage(text)) {
      this.log(line);
      if (/^\s*\{/.test(text) && text.includes('"jsonrpc"')) {
        this.receiver.receive(parsed);
      }
    }
  }

  /**
   * Finds an answer that follows stray text on its line. Only an answer is taken: a request
   * found this way is more likely a server logging what it received.
   */
  private salvage(text: string): boolean {
    const starts = text.matchAll(/(?<=.)\{\s*"(?:jsonrpc|id|result|error)"/g);
    for (let attempt = 0; attempt < MAX_SALVAGE_ATTEMPTS; attempt += 1) {
      const start = starts.next().value?.index;
      const parsed = start === undefined ? undefined : parseText(text.slice(start));
      if (parsed?.kind === 'response') {
        this.log(Buffer.from(text.slice(0, start)));
        this.receiver.receive(parsed);
        return true;
      }
    }
    return false;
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

  private describeStartError(error: NodeJS.ErrnoException): string {
    const { command, cwd } = this.options.launch;
    if (!existsSync(cwd)) {
      return `could not be started: the folder ${cwd} does not exist`;
    }
    const cause = error.code === 'ENOENT' ? 'was not found' : `failed with ${error.code ?? ''}`;
    return `could not be started: the command ${command} ${cause}. Check "command" in the config`;
  }
}

function readLines(stream: Readable, limit: () => number, onLine: (line: Frame) => void): void {
  const framer = new LineFramer(limit, onLine);
  stream.on('data', (chunk: Buffer) => framer.push(chunk));
  stream.on('end', () => framer.end());
}
