/** Integrates the installed app with the system: start at login, the command, and its location. */
import { dirname, join } from 'node:path';
import { app, dialog } from 'electron';
import { linuxAutostartEntry, START_HIDDEN_FLAG, type LoginItem } from './autostart.js';
import { showMessageDialog } from './dialogs.js';
import {
  installLauncherScript,
  posixLauncherScript,
  windowsLauncherScript,
} from './launcher-script.js';
import type { NodeRuntime } from './runtime.js';

export function systemLoginItem(): LoginItem {
  if (process.platform === 'linux') {
    return linuxAutostartEntry(app.getPath('appData'), process.execPath);
  }
  // Only Windows takes arguments. macOS says instead whether it opened the app at login.
  const args = [START_HIDDEN_FLAG];
  return {
    isOn: () => app.getLoginItemSettings({ args }).openAtLogin,
    set: (openAtLogin) => app.setLoginItemSettings({ openAtLogin, args }),
  };
}

export function wasStartedAtLogin(): boolean {
  return (
    process.argv.includes(START_HIDDEN_FLAG) ||
    (process.platform === 'darwin' && app.getLoginItemSettings().wasOpenedAtLogin)
  );
}

export function installCliCommand(runtime: NodeRuntime): void {
  const user = app.getPath('home');
  const launcher =
    process.platform === 'win32'
      ? windowsLauncherScript(runtime, process.env.LOCALAPPDATA ?? join(user, 'AppData', 'Local'))
      : posixLauncherScript(runtime, user);
  installLauncherScript(launcher);
  showMessageDialog(
    'info',
    'The mcp-firewall command is installed.',
    `If a new terminal does not find it, add ${dirname(launcher.path)} to your PATH.`,
  );
}

/**
 * Agents' configs will name paths inside the app, and on a disk image or in Downloads those do not
 * last. Tells whether the app is being moved, which restarts it.
 */
export function offerMoveToApplications(): boolean {
  if (process.platform !== 'darwin' || !app.isPackaged || app.isInApplicationsFolder()) {
    return false;
  }
  const choice = dialog.showMessageBoxSync({
    message: 'Move MCP Firewall to Applications?',
    detail:
      'If you move the app later, the agents that you connect now will no longer find the firewall.',
    buttons: ['Move', 'Not now'],
    cancelId: 1,
  });
  return choice === 0 && app.moveToApplicationsFolder();
}
