import type { ChildProcess, ChildProcessWithoutNullStreams } from 'node:child_process';
import { statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { endProcessTree, OrphanWatchdog } from './process-tree.js';
import spawn from 'cross-spawn';

const isWindows = process.platform === 'win32';

export interface ProcessLaunchOptions {
  readonly command: string;
  readonly args: readonly string[];
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
}

/** Tracks the daemon's stdio server processes. Each is ended together with its descendants. */
export class ServerProcesses {
  private readonly running = new Set<ChildProcess>();
  private readonly stopping = new Map<ChildProcess, Promise<void>>();
  private readonly watchdog = new OrphanWatchdog();

  get count(): number {
    return this.running.size;
  }

  /** Most start failures arrive later as the child's `error` event, but some are thrown. */
  start({ command, args, cwd, env }: ProcessLaunchOptions): ChildProcessWithoutNullStreams {
    // A separate process group lets one signal reach the server behind a wrapper such as npx.
    const options = { cwd, env, detached: !isWindows, windowsHide: true };
    const child = spawn(isWindows ? findOnPath(command, env) : command, args, options);
    child.on('error', () => undefined);
    if (!hasPipes(child)) {
      throw Object.assign(new Error('No file handles are left.'), { code: 'EMFILE' });
    }
    this.running.add(child);
    this.tellWatchdog();
    return child;
  }

  stop(child: ChildProcess): void {
    if (this.running.delete(child)) {
      const stopped = endProcessTree(child).finally(() => {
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
      const children = [...this.running, ...this.stopping.keys()];
      this.watchdog.watch(children.flatMap(({ pid }) => pid ?? []));
    }
  }
}

function hasPipes(child: ChildProcess): child is ChildProcessWithoutNullStreams {
  return Boolean(child.stdin && child.stdout && child.stderr);
}

/** Windows looks in the working directory first, where a project could keep an `npx.cmd`. */
function findOnPath(command: string, { PATH = '', PATHEXT }: ProcessLaunchOptions['env']): string {
  if (/[\\/]/.test(command)) {
    return command;
  }
  const endings = (PATHEXT || '.COM;.EXE;.BAT;.CMD').toLowerCase().split(';').filter(Boolean);
  const hasEnding = endings.some((ending) => command.toLowerCase().endsWith(ending));
  const names = hasEnding ? [command] : endings.map((ending) => command + ending);
  const files = PATH.replaceAll('"', '')
    .split(delimiter)
    .filter(isAbsolute)
    .flatMap((folder) => names.map((name) => join(folder, name)));
  return files.find(isFile) ?? command;
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
