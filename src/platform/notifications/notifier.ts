import { spawn } from 'node:child_process';
import { win32 } from 'node:path';
import { escapeMarkup, toPrintableLine, truncateText } from './text.js';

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
    runFirstInstalled(desktopNotifyCommands(notice, process.platform, environment), environment);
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

function runFirstInstalled([command, ...others]: NotifyCommand[], env: NodeJS.ProcessEnv): void {
  if (!command) {
    return;
  }
  try {
    const child = spawn(command.program, command.args, {
      env: { ...env, ...command.variables },
      stdio: 'ignore',
      windowsHide: true,
    });
    // The timer of spawn's own `timeout` would keep a stopping daemon alive.
    const timer = setTimeout(() => child.kill('SIGKILL'), TIMEOUT_MS).unref();
    child.once('close', () => clearTimeout(timer));
    child.on('error', () => runFirstInstalled(others, env));
    child.unref();
  } catch {
    // The system has no process to spare. The call still waits in the inbox.
  }
}

interface DesktopNotification {
  readonly title: string;
  readonly body: string;
}

interface NotifyCommand {
  readonly program: string;
  readonly args: string[];
  readonly variables?: Record<string, string>;
}

const APP_NAME = 'MCP Firewall';
const ICON = 'security-high';
const MAX_TITLE = 100;
const MAX_BODY = 300;

const APPLE_SCRIPT = [
  'on run argv',
  'display notification (item 2 of argv) with title (item 1 of argv)',
  'end run',
];

/** Windows shows toasts only for a registered app, so this one borrows PowerShell's identity. */
const TOAST_SCRIPT = [
  '$toasts = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]',
  '$xml = $toasts::GetTemplateContent([Windows.UI.Notifications.ToastTemplateType]::ToastText02)',
  "$lines = $xml.GetElementsByTagName('text')",
  '$null = $lines.Item(0).AppendChild($xml.CreateTextNode($env:MCP_FIREWALL_TITLE))',
  '$null = $lines.Item(1).AppendChild($xml.CreateTextNode($env:MCP_FIREWALL_BODY))',
  "$app = '{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\\WindowsPowerShell\\v1.0\\powershell.exe'",
  '$toasts::CreateToastNotifier($app).Show([Windows.UI.Notifications.ToastNotification]::new($xml))',
].join('; ');

/** The programs that can show a notice, best first. Its text is never part of a script. */
export function desktopNotifyCommands(
  notice: DesktopNotification,
  platform: NodeJS.Platform,
  environment: NodeJS.ProcessEnv,
): NotifyCommand[] {
  const title = truncateText(toPrintableLine(notice.title), MAX_TITLE);
  const body = truncateText(notice.body.split('\n').map(toPrintableLine).join('\n'), MAX_BODY);
  switch (platform) {
    case 'darwin':
      return [osascript({ title, body })];
    case 'win32':
      return [toast({ title, body }, environment.SystemRoot ?? 'C:\\Windows')];
    default:
      return [notifySend, gdbus].map((command) => ({
        ...command({ title, body: escapeMarkup(body) }),
        variables: glibVariables(environment),
      }));
  }
}

function osascript({ title, body }: DesktopNotification): NotifyCommand {
  const script = APPLE_SCRIPT.flatMap((line) => ['-e', line]);
  return { program: '/usr/bin/osascript', args: [...script, '--', title, body] };
}

/** By its full path, because Windows would look in the working directory first. */
function toast({ title, body }: DesktopNotification, systemRoot: string): NotifyCommand {
  return {
    program: win32.join(systemRoot, 'System32', 'WindowsPowerShell', 'v1.0', 'powershell.exe'),
    args: ['-NoProfile', '-NonInteractive', '-Command', TOAST_SCRIPT],
    variables: { MCP_FIREWALL_TITLE: title, MCP_FIREWALL_BODY: body },
  };
}

/** What is missing when an agent has started the daemon with a bare environment. */
function glibVariables({ XDG_RUNTIME_DIR }: NodeJS.ProcessEnv): Record<string, string> {
  return {
    // In the C locale, GLib refuses every argument that is not ASCII.
    LC_ALL: 'C.UTF-8',
    // With no bus named, it takes the one in this folder, if that is this user's.
    XDG_RUNTIME_DIR: XDG_RUNTIME_DIR ?? `/run/user/${String(process.getuid?.())}`,
  };
}

/** It reads C escapes in the body, by which `\074` would become a `<`. */
function notifySend({ title, body }: DesktopNotification): NotifyCommand {
  const options = [`--app-name=${APP_NAME}`, `--icon=${ICON}`];
  const escaped = body.replaceAll('\\', '\\\\');
  return { program: 'notify-send', args: [...options, '--', title, escaped] };
}

/** It takes GVariant literals. JSON's strings are such, once no control character is left. */
function gdbus({ title, body }: DesktopNotification): NotifyCommand {
  const service = 'org.freedesktop.Notifications';
  const quote = (text: string): string => JSON.stringify(text);
  return {
    program: 'gdbus',
    args: [
      ...['call', '--session', '--dest', service, '--method', `${service}.Notify`],
      ...['--object-path', '/org/freedesktop/Notifications'],
      ...[quote(APP_NAME), 'uint32 0', quote(ICON), quote(title), quote(body)],
      ...['@as []', '@a{sv} {}', 'int32 -1'],
    ],
  };
}
