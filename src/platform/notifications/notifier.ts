import { spawn } from 'node:child_process';
import { notifyCommands, type DesktopNotification, type NotifyCommand } from './commands.js';

const QUIET_MS = 5000;
const TIMEOUT_MS = 15_000;

/**
 * Desktop notifications without the desktop app. It never throws or waits: a machine with no
 * desktop shows nothing.
 */
export function createDesktopNotifier(
  environment: NodeJS.ProcessEnv,
): (notice: DesktopNotification) => void {
  return throttleNotifications((notice: DesktopNotification) => {
    runFirstInstalled(notifyCommands(notice, process.platform, environment), environment);
  }, QUIET_MS);
}

/** Passes a value on at once. Of those that follow within `quietMs`, the last is passed on then. */
export function throttleNotifications<T>(
  pass: (value: T) => void,
  quietMs: number,
): (value: T) => void {
  let isQuiet = false;
  let kept: { value: T } | undefined;
  return function offer(value) {
    if (isQuiet) {
      kept = { value };
      return;
    }
    isQuiet = true;
    kept = undefined;
    setTimeout(() => {
      isQuiet = false;
      if (kept) {
        offer(kept.value);
      }
    }, quietMs).unref();
    pass(value);
  };
}

function runFirstInstalled(
  [command, ...others]: NotifyCommand[],
  environment: NodeJS.ProcessEnv,
): void {
  if (!command) {
    return;
  }
  try {
    const child = spawn(command.program, command.args, {
      env: { ...environment, ...command.variables },
      stdio: 'ignore',
      windowsHide: true,
    });
    // The timer of spawn's own `timeout` would keep a stopping daemon alive.
    const timer = setTimeout(() => child.kill('SIGKILL'), TIMEOUT_MS).unref();
    child.once('close', () => clearTimeout(timer));
    child.on('error', () => runFirstInstalled(others, environment));
    child.unref();
  } catch {
    // The system has no process to spare. The call still waits in the inbox.
  }
}
