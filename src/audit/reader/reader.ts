import { spawn, type ChildProcess } from 'node:child_process';
import { constants, setPriority } from 'node:os';
import { fileURLToPath } from 'node:url';
import { SerialQueue } from '../../platform/serial-queue.js';
import type { AuditQueries, AuditReaderReply, AuditReaderRequest } from './main.js';

const MAIN = fileURLToPath(new URL('main.js', import.meta.url));
const IDLE_MS = 5 * 60_000;

interface Options {
  /** For long work, which runs at a lower priority than calls. */
  isBackground?: boolean;
  /** Runs when the process has been ended for being idle. */
  onIdle?: () => void;
}

/**
 * Reads the log in a process of its own, which starts on demand. SQLite cannot pause a query, and
 * on a large log a single one (a chart, say) would hold up every call in the daemon.
 */
export class AuditReader {
  private child: ChildProcess | undefined;
  private readonly queue = new SerialQueue();
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly databaseFile: string,
    private readonly options: Options = {},
  ) {}

  /** Queries run one at a time. One that is aborted while it waits is never sent. */
  query<Name extends keyof AuditQueries>(
    name: Name,
    input: Parameters<AuditQueries[Name]>[0],
    signal?: AbortSignal,
  ): Promise<ReturnType<AuditQueries[Name]>> {
    const answer = this.queue.run(() => {
      signal?.throwIfAborted();
      return this.exchange({ name, input });
    });
    // The process answers with what that method returned.
    return answer as Promise<ReturnType<AuditQueries[Name]>>;
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.child?.kill();
    this.child = undefined;
  }

  private async exchange(request: AuditReaderRequest): Promise<unknown> {
    clearTimeout(this.idleTimer);
    const child = (this.child ??= this.start());
    const reply = await new Promise<AuditReaderReply>((resolve) => {
      const settle = (outcome: AuditReaderReply): void => {
        child.off('message', settle).off('exit', fail).off('error', fail);
        resolve(outcome);
      };
      const fail = (): void => settle({ error: 'The process that reads the log ended early.' });
      child.on('message', settle).on('exit', fail).on('error', fail).send(request);
    });

    this.idleTimer = setTimeout(() => {
      this.close();
      this.options.onIdle?.();
    }, IDLE_MS).unref();
    if ('error' in reply) {
      throw new Error(reply.error);
    }
    return reply.output;
  }

  private start(): ChildProcess {
    const child = spawn(process.execPath, [MAIN, this.databaseFile], {
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      windowsHide: true,
    });
    if (this.options.isBackground && child.pid !== undefined) {
      lowerProcessPriority(child.pid);
    }
    const forget = (): void => {
      if (this.child === child) {
        this.child = undefined;
      }
    };
    child.on('exit', forget).on('error', forget).unref();
    child.channel?.unref();
    return child;
  }
}

/** Lets calls go first when a process that reads much of the log competes with them for a core. */
export function lowerProcessPriority(pid = process.pid): void {
  try {
    setPriority(pid, constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // It is lower than that already, or has ended.
  }
}
