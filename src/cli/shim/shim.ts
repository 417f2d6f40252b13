import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import { LineFramer, writeLine, type MessageFrame } from '../../proxy/wire/lines.js';
import { refusalResponse } from '../../proxy/wire/message.js';
import {
  connectOrStartDaemon,
  connectToRunningDaemon,
  type DaemonSocket,
  type ShimTarget,
} from './connect.js';
import { ResumeState } from './resume-state.js';

/** Above every limit that the config can set, so that the daemon is the one to judge a size. */
const MAX_LINE_BYTES = 384 * 1024 * 1024;
const LOOK_FOR_DAEMON_MS = 1000;
/** An agent ends stdin to say goodbye, but may still read the answers that are on their way. */
const LAST_ANSWERS_MS = 3000;
/** A script's stdin ends before any answer has come, and it waits for a server yet to start. */
const PIPED_ANSWERS_MS = 60_000;

/** Carries an agent's stdio to the daemon, and over to the next daemon if that one ends. */
export async function runShim(home: HomePaths, introduction: ShimTarget): Promise<void> {
  const socket = await connectOrStartDaemon(home, introduction);
  await new Promise<void>((onDone) => new Shim(home, introduction, onDone).run(socket));
}

class Shim {
  private readonly ledger = new ResumeState();
  private socket: DaemonSocket | undefined;
  /** The agent's lines that wait for a daemon. */
  private queue: Buffer[] = [];
  private isConnecting = false;
  private isEnding = false;
  private hasSpoken = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly home: HomePaths,
    private readonly introduction: ShimTarget,
    private readonly onDone: () => void,
  ) {}

  run(socket: DaemonSocket): void {
    this.attach(socket);
    const lines = framer((line) => this.fromAgent(line));
    process.stdin.on('data', (chunk: Buffer) => lines.push(chunk));
    lines.abandonUnfinished(process.stdin, () => this.socket?.maxRequestBytes ?? MAX_LINE_BYTES);
    process.stdin.on('end', () => {
      lines.end();
      this.isEnding = true;
      const patience = this.hasSpoken ? LAST_ANSWERS_MS : PIPED_ANSWERS_MS;
      const cause = `Stdin ended ${patience / 1000} seconds ago. The request may have run.`;
      setTimeout(() => this.fail(cause), patience).unref();
      this.finishIfAnswered();
    });
    process.stdin.on('error', () => this.finish());
    process.stdout.on('error', () => this.finish());
    process.stdout.on('drain', () => {
      this.socket?.resume();
      this.readOn();
    });
  }

  private attach(socket: DaemonSocket): void {
    this.socket = socket;
    const lines = framer((line) => this.fromDaemon(line));
    socket.on('data', (chunk: Buffer) => lines.push(chunk));
    socket.on('drain', () => this.readOn());
    socket.on('close', () => {
      this.socket = undefined;
      this.fail('The firewall stopped before the server answered. The request may have run.');
    });
    socket.resume();
  }

  private fromAgent(line: MessageFrame): void {
    if (!Buffer.isBuffer(line)) {
      const refusal = new RefusalError(
        'message-too-large',
        `The message is larger than ${line.limit} bytes.`,
      );
      this.toAgent(refusalResponse(refusal, line.envelope.id));
      return;
    }
    this.ledger.noteFromAgent(line);
    if (this.socket) {
      this.toDaemon(line);
    } else {
      this.queue.push(line);
      process.stdin.pause();
      void this.reconnect();
    }
  }

  private fromDaemon(line: MessageFrame): void {
    if (Buffer.isBuffer(line) && this.ledger.noteFromDaemon(line)) {
      this.hasSpoken = true;
      if (!writeLine(process.stdout, line)) {
        this.socket?.pause();
      }
      this.finishIfAnswered();
    }
  }

  /** Starts a daemon only for a request: a person who stopped it should see it stay stopped. */
  private async reconnect(): Promise<void> {
    if (this.isConnecting) {
      return;
    }
    clearTimeout(this.timer);
    this.isConnecting = true;
    try {
      const socket =
        (await connectToRunningDaemon(this.home, this.introduction)) ??
        (this.ledger.isWaiting
          ? await connectOrStartDaemon(this.home, this.introduction)
          : undefined);
      if (socket) {
        this.resume(socket);
      } else {
        this.fail('The firewall is not running.');
      }
    } catch (error) {
      this.fail(messageOf(error));
    } finally {
      this.isConnecting = false;
      this.readOn();
    }
  }

  private resume(socket: DaemonSocket): void {
    this.attach(socket);
    this.ledger.replay().forEach(({ text }) => this.toDaemon(Buffer.from(text)));
    this.queue.splice(0).forEach((line) => this.toDaemon(line));
    this.ledger.listChanges().forEach((notification) => this.toAgent(notification));
    this.finishIfAnswered();
  }

  /** Answers whatever the agent is waiting for, and watches for another daemon. */
  private fail(cause: string): void {
    this.ledger.cancelServerRequests().forEach((notification) => this.toAgent(notification));
    for (const { id, tool } of this.ledger.takePending()) {
      const refusal = new RefusalError('daemon-unavailable', this.nameSilent(tool) + cause);
      this.toAgent(refusalResponse(refusal, id));
    }
    this.queue = [];
    if (this.isEnding) {
      this.finish();
    } else {
      this.timer = setTimeout(() => void this.reconnect(), LOOK_FOR_DAEMON_MS);
      this.readOn();
    }
  }

  /** On the endpoint for all servers, a tool's name begins with its server's. */
  private nameSilent(tool: string | undefined): string {
    const { server } = this.introduction;
    if (server !== undefined) {
      return `No answer from server "${server}". `;
    }
    return tool === undefined ? '' : `No answer from the server of ${quoteName(tool)}. `;
  }

  private toDaemon(line: Buffer): void {
    if (!this.socket || !writeLine(this.socket, line)) {
      process.stdin.pause();
    }
  }

  /** Without a daemon the shim answers each request itself, so the agent must keep up with those. */
  private readOn(): void {
    if (this.queue.length === 0 && !(this.socket ?? process.stdout).writableNeedDrain) {
      process.stdin.resume();
    }
  }

  private toAgent({ text }: { text: string }): void {
    writeLine(process.stdout, text);
  }

  private finishIfAnswered(): void {
    if (this.isEnding && !this.ledger.isWaiting) {
      this.finish();
    }
  }

  private finish(): void {
    this.isEnding = true;
    clearTimeout(this.timer);
    this.socket?.removeAllListeners('data').destroySoon();
    process.stdin.destroy();
    this.onDone();
  }
}

function framer(onLine: (line: MessageFrame) => void): LineFramer {
  return new LineFramer(() => MAX_LINE_BYTES, onLine, true);
}
