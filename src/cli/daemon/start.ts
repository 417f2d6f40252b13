import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { resolve as resolvePath } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ensureHome, type HomePaths } from '../../platform/home/home.js';

export const CLI_SCRIPT_PATH = fileURLToPath(new URL('../main.js', import.meta.url));
const LAUNCHER = fileURLToPath(new URL('launcher.js', import.meta.url));

/** The one message that a background daemon sends to the process that started it. */
interface StartReport {
  readonly error?: string;
}

const TIMEOUT_MS = 90_000;

/**
 * Starts a daemon in the background, and resolves when it or another daemon accepts connections.
 * A process that loses the race has exited by then, so it cannot take over after a later `stop`.
 */
export async function startDaemon(home: HomePaths): Promise<void> {
  // The launcher gets a longer timeout than the daemon, so that it can kill a daemon that is stuck.
  const { error } = await spawnInBackground(home, [LAUNCHER], 2 * TIMEOUT_MS);
  if (error !== undefined) {
    throw new Error(error);
  }
}

/** Runs Node with these arguments, and detaches from it once it has reported or ended. */
export async function spawnInBackground(
  home: HomePaths,
  args: string[],
  timeoutMs = TIMEOUT_MS,
): Promise<StartReport> {
  const child = spawnDetached(home, args);
  const report = await awaitReport(child, home, timeoutMs);
  if (child.connected) {
    child.disconnect();
  }
  child.unref();
  return report;
}

/** Called in the new process. It is not an error if the parent has exited by now. */
export function reportStartToParent(report: StartReport): void {
  process.send?.(report, () => undefined);
}

function spawnDetached(home: HomePaths, args: string[]): ChildProcess {
  ensureHome(home);
  mkdirSync(home.workspace, { recursive: true, mode: 0o700 });
  mkdirSync(home.logDirectory, { recursive: true, mode: 0o700 });
  // The daemon runs in another folder, so these paths must be absolute.
  const { MCP_FIREWALL_MANAGED: managed } = process.env;
  const paths = {
    MCP_FIREWALL_HOME: home.directory,
    MCP_FIREWALL_MANAGED: managed && resolvePath(managed),
  };
  const log = openSync(home.logFile, 'a', 0o600);
  try {
    return spawn(process.execPath, args, {
      cwd: home.workspace,
      env: { ...process.env, ...paths },
      detached: true,
      windowsHide: true,
      stdio: ['ignore', log, log, 'ipc'],
    });
  } finally {
    closeSync(log);
  }
}

function awaitReport(
  child: ChildProcess,
  home: HomePaths,
  timeoutMs: number,
): Promise<StartReport> {
  return new Promise((resolve) => {
    const fail = (cause: string): void => {
      resolve({ error: `The daemon did not start: ${cause}. See ${home.logFile}.` });
    };
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      fail(`it was not ready after ${timeoutMs / 1000} seconds`);
    }, timeoutMs).unref();
    child.on('error', (error) => fail(error.message));
    child.once('message', (report: StartReport) => {
      clearTimeout(timer);
      resolve(report);
    });
    child.once('close', (code, signal) => {
      clearTimeout(timer);
      if (code === 0) {
        resolve({});
      } else {
        fail(`it ended with ${signal ?? `code ${String(code)}`}`);
      }
    });
  });
}
