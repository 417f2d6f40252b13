import type { ChildProcess, ChildProcessWithoutNullStreams } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import spawn from 'cross-spawn';
import { Watchdog } from './watchdog.js';

const GRACE_MS = 1000;
const POLL_MS = 20;
const isWindows = process.platform === 'win32';

export interface Launch {
  readonly command: string;
  readonly args: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
}

/** Every server process of the daemon. Each is ended together with whatever it started. */
export class Children {
  private readonly running = new Set<ChildProcess>();
  private readonly stopping = new Map<ChildProcess, Promise<void>>();
  private readonly watchdog = new Watchdog();

  get count(): number {
    return this.running.size;
  }

  start({ command, args, cwd, env }: Launch): ChildProcessWithoutNullStreams {
    // A group of its own lets one signal reach the server behind a wrapper such as npx.
    const options = { cwd, env, detached: !isWindows, windowsHide: true };
    // The cast holds because all three streams are pipes by default.
    const child = spawn(command, args, options) as ChildProcessWithoutNullStreams;
    this.running.add(child);
    this.tellWatchdog();
    return child;
  }

  stop(child: ChildProcess): void {
    if (this.running.delete(child)) {
      const stopped = endTree(child).finally(() => {
        this.stopping.delete(child);
        this.tellWatchdog();
      });
      this.stopping.set(child, stopped);
    }
  }

  async stopAll(): Promise<void> {
    this.running.forEach((child) => this.stop(child));
    await Promise.all(this.stopping.values());
    this.watchdog.dismiss();
  }

  private tellWatchdog(): void {
    if (!isWindows) {
      this.watchdog.watch(
        [...this.running, ...this.stopping.keys()].flatMap(({ pid }) => pid ?? []),
      );
    }
  }
}

/** Closes stdin, then signals, then forces, as the specification's shutdown has it. */
async function endTree(child: ChildProcess): Promise<void> {
  child.stdin?.end();
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    if (await isGoneWithin(child, GRACE_MS)) {
      return;
    }
    signalTree(child, signal);
  }
  await isGoneWithin(child, GRACE_MS);
}

async function isGoneWithin(child: ChildProcess, milliseconds: number): Promise<boolean> {
  for (let waited = 0; waited < milliseconds && isAlive(child); waited += POLL_MS) {
    await delay(POLL_MS);
  }
  return !isAlive(child);
}

function isAlive(child: ChildProcess): boolean {
  return isWindows ? child.exitCode === null && child.pid !== undefined : signalGroup(child, 0);
}

function signalTree(child: ChildProcess, signal: NodeJS.Signals): void {
  if (isWindows) {
    const args = ['/pid', String(child.pid), '/T', '/F'];
    spawn('taskkill', args, { stdio: 'ignore', windowsHide: true }).on('error', () => child.kill());
  } else {
    signalGroup(child, signal);
  }
}

function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  try {
    return pid !== undefined && process.kill(-pid, signal);
  } catch {
    return false;
  }
}
