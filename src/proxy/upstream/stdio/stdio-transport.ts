import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Readable } from 'node:stream';
import type { LimitsConfig } from '../../../config/schema.js';
import type { Redactor, ServerOutputMasker } from '../../../credentials/redaction/redactor.js';
import { RefusalError } from '../../../enforcement/refusal.js';
import { systemErrorCode } from '../../../platform/errors.js';
import { toSingleLineJson } from '../../../platform/json/json-text.js';
import { LogThrottle } from '../../../platform/log-throttle.js';
import { LineReader, type Backpressure, type LineReaderOptions } from '../../backpressure.js';
import { writeLine, type MessageFrame } from '../../wire/lines.js';
import type { McpMessage } from '../../wire/message.js';
import { responseTooLargeError, UpstreamError } from '../errors.js';
import type { TransportReceiver, UpstreamTransport } from '../transport.js';
import type { ProcessLaunchOptions, ServerProcesses } from './server-processes.js';
import { parseStdoutLine } from './stdout-parser.js';

const MAX_LOG_LINE_BYTES = 8 * 1024;
const LOG_LINES_A_SECOND = 1000;
/** A process's exit and the end of its output come in either order, and one may never come. */
const EXIT_GRACE_MS = 250;

interface StdioTransportOptions {
  readonly server: string;
  readonly launch: ProcessLaunchOptions;
  readonly processes: ServerProcesses;
  readonly backpressure: Backpressure;
  readonly limits: () => LimitsConfig;
  readonly redactor: Redactor;
  readonly log: (line: string) => void;
}

export class StdioTransport implements UpstreamTransport {
  readonly hasStreams = false;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly readers: LineReader[];
  private readonly logLines = new LogThrottle(LOG_LINES_A_SECOND, 1000);
  private readonly maskers: Record<'stdout' | 'stderr', ServerOutputMasker>;

  constructor(
    private readonly options: StdioTransportOptions,
    private readonly receiver: TransportReceiver,
  ) {
    const { redactor } = options;
    this.maskers = { stdout: redactor.outputMasker(), stderr: redactor.outputMasker() };
    try {
      this.child = options.processes.start(options.launch);
    } catch (error) {
      throw new UpstreamError(options.server, this.describeStartError(error));
    }
    this.readers = [
      this.readLines(this.child.stdout, {
        limit: () => options.limits().max_response_bytes,
        isJson: true,
        backpressure: () => options.backpressure,
        onLine: (line) => this.receive(line),
      }),
      this.readLines(this.child.stderr, {
        limit: () => MAX_LOG_LINE_BYTES,
        backpressure: () => undefined,
        onLine: (line) => this.log(line, this.maskers.stderr),
      }),
    ];
    const failSoon = (): void => void setTimeout(() => this.fail(), EXIT_GRACE_MS).unref();
    this.child.on('error', (error) => this.fail(this.describeStartError(error)));
    this.child.on('close', () => this.fail());
    this.child.on('exit', () => this.drain());
    this.child.on('exit', failSoon);
    this.child.stdout.on('end', failSoon);
    this.child.stdin.on('error', failSoon);
  }

  send(message: McpMessage): Promise<void> {
    const line = toSingleLineJson(message.text);
    if (message.kind !== 'request') {
      return new Promise((resolve) => writeLine(this.child.stdin, line, resolve));
    }
    writeLine(this.child.stdin, line);
    return Promise.resolve();
  }

  close(): void {
    // Keep reading: a server that is blocked in a write would not notice that its stdin closed.
    setImmediate(() => this.drain());
    this.options.processes.stop(this.child);
  }

  /** An error while handling a server's output closes that server, not the daemon. */
  private readLines(stream: Readable, options: LineReaderOptions): LineReader {
    const onLine = (line: MessageFrame): void => {
      try {
        options.onLine(line);
      } catch (error) {
        this.receiver.close(RefusalError.from(error));
      }
    };
    const reader = new LineReader(stream, { ...options, onLine });
    stream.on('end', () => reader.end());
    stream.on('error', () => this.fail());
    return reader;
  }

  private receive(line: MessageFrame): void {
    if (!Buffer.isBuffer(line)) {
      const refusal = responseTooLargeError(line.limit);
      if (line.isBroken) {
        // The line may have swallowed any response, and the start of the next one cannot be found.
        const cause = `Server "${this.options.server}" was disconnected because it did not finish a message.`;
        this.receiver.close(new RefusalError(refusal.reason, `${cause} ${refusal.message}`));
      } else {
        this.receiver.receive({ kind: 'invalid', envelope: line.envelope, refusal });
      }
      return;
    }
    const { messages, noise } = parseStdoutLine(line.toString(), this.options.limits());
    if (noise !== '') {
      this.log(Buffer.from(noise), this.maskers.stdout);
    }
    messages.forEach((message) => this.receiver.receive(message));
  }

  /** Omits a long line entirely, since truncating it could leave part of a secret unmasked. */
  private log(line: MessageFrame, masker: ServerOutputMasker): void {
    // A throttled line is masked too: it may start a key whose later lines are logged.
    let text = '(a line too long to log)';
    if (Buffer.isBuffer(line) && line.length <= MAX_LOG_LINE_BYTES) {
      text = masker.mask(line.toString().trimEnd());
    } else {
      masker.skip();
    }
    const slot = this.logLines.take();
    if (slot === 'granted') {
      this.options.log(text);
    } else if (slot === 'last') {
      this.options.log('(too many lines to log: the rest of this second is left out)');
    }
  }

  private drain(): void {
    this.readers.forEach((reader) => reader.drain());
  }

  private fail(cause = this.describeExit()): void {
    this.drain();
    this.receiver.close(new UpstreamError(this.options.server, cause));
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
    const code = systemErrorCode(error) ?? 'an error';
    const cause = code === 'ENOENT' ? 'was not found' : `failed with ${code}`;
    return `could not be started: the command ${command} ${cause}. Check "command" in the config`;
  }
}
