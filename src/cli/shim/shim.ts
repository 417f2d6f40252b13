import { quoteName, RefusalError } from '../../enforcement/refusal.js';
import { messageOf } from '../../platform/errors.js';
import type { HomePaths } from '../../platform/home/home.js';
import { LineFramer, writeLine, type MessageFrame } from '../../proxy/wire/lines.js';
import { toRpcErrorResponse } from '../../proxy/wire/message.js';
import {
  connectOrStartDaemon,
  connectToRunningDaemon,
  type DaemonSocket,
  type ShimTarget,
} from './connect.js';
import { ShimResumeState } from './resume-state.js';

/** Above every limit that the config can set, so that the daemon enforces the size limits. */
const MAX_LINE_BYTES = 384 * 1024 * 1024;
const RECONNECT_EVERY_MS = 1000;
/** An agent that has closed stdin may still read the replies that are on their way. */
const LAST_REPLIES_MS = 3000;
/** A script that pipes in its requests closes stdin at once, before the server has started. */
const PIPED_REPLIES_MS = 60_000;

/** Relays an agent's stdio to the daemon. If the daemon ends, the session resumes on the next one. */
export async function runShim(home: HomePaths, target: ShimTarget): Promise<void> {
  const socket = await connectOrStartDaemon(home, target);
  await new Promise<void>((onDone) => new Shim(home, target, onDone).run(socket));
}

class Shim {
  private readonly state = new ShimResumeState();
  private socket: DaemonSocket | undefined;
  /** The agent's lines that wait for a daemon. */
  private queue: Buffer[] = [];
  private isConnecting = false;
  private isEnding = false;
  private hasReplied = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly home: HomePaths,
    private readonly target: ShimTarget,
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
      const waitMs = this.hasReplied ? LAST_REPLIES_MS : PIPED_REPLIES_MS;
      const cause = `Stdin ended ${waitMs / 1000} seconds ago. The request may have run.`;
      setTimeout(() => this.fail(cause), waitMs).unref();
      this.finishIfAnswered();
    });
    process.stdin.on('error', () => this.finish());
    process.stdout.on('error', () => this.finish());
    process.stdout.on('drain', () => {
      this.socket?.resume();
      this.resumeStdin();
    });
  }

  private attach(socket: DaemonSocket): void {
    this.socket = socket;
    const lines = framer((line) => this.fromDaemon(line));
    socket.on('data', (chunk: Buffer) => lines.push(chunk));
    socket.on('drain', () => this.resumeStdin());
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
      this.toAgent(toRpcErrorResponse(refusal, line.envelope.id));
      return;
    }
    this.state.noteFromAgent(line);
    if (this.socket) {
      this.toDaemon(line);
    } else {
      this.queue.push(line);
      process.stdin.pause();
      void this.reconnect();
    }
  }

  private fromDaemon(line: MessageFrame): void {
    if (Buffer.isBuffer(line) && this.state.noteFromDaemon(line)) {
      this.hasReplied = true;
      if (!writeLine(process.stdout, line)) {
        this.socket?.pause();
      }
      this.finishIfAnswered();
    }
  }

  /** Starts a daemon only if a request waits, so that one that the user stopped stays stopped. */
  private async reconnect(): Promise<void> {
    if (this.isConnecting) {
      return;
    }
    clearTimeout(this.timer);
    this.isConnecting = true;
    try {
      const socket =
        (await connectToRunningDaemon(this.home, this.target)) ??
        (this.state.isWaiting ? await connectOrStartDaemon(this.home, this.target) : undefined);
      if (socket) {
        this.resume(socket);
      } else {
        this.fail('The firewall is not running.');
      }
    } catch (error) {
      this.fail(messageOf(error));
    } finally {
      this.isConnecting = false;
      this.resumeStdin();
    }
  }

  private resume(socket: DaemonSocket): void {
    this.attach(socket);
    this.state.replay().forEach(({ text }) => this.toDaemon(Buffer.from(text)));
    this.queue.splice(0).forEach((line) => this.toDaemon(line));
    this.state.listChanges().forEach((notification) => this.toAgent(notification));
    this.finishIfAnswered();
  }

  /** Refuses the agent's pending requests, and then checks regularly for another daemon. */
  private fail(cause: string): void {
    this.state.cancelServerRequests().forEach((notification) => this.toAgent(notification));
    for (const { id, tool } of this.state.takePending()) {
      const refusal = new RefusalError('daemon-unavailable', this.describeUnanswered(tool) + cause);
      this.toAgent(toRpcErrorResponse(refusal, id));
    }
    this.queue = [];
    if (this.isEnding) {
      this.finish();
    } else {
      this.timer = setTimeout(() => void this.reconnect(), RECONNECT_EVERY_MS);
      this.resumeStdin();
    }
  }

  /** On the endpoint for all servers, a tool's name begins with its server's. */
  private describeUnanswered(tool: string | undefined): string {
    const { server } = this.target;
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
  private resumeStdin(): void {
    if (this.queue.length === 0 && !(this.socket ?? process.stdout).writableNeedDrain) {
      process.stdin.resume();
    }
  }

  private toAgent({ text }: { text: string }): void {
    writeLine(process.stdout, text);
  }

  private finishIfAnswered(): void {
    if (this.isEnding && !this.state.isWaiting) {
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
