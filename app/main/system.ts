/** How the installed app joins the system. */
import { dirname, join } from 'node:path';
import { app, dialog } from 'electron';
import { autostartEntry, HIDDEN, type LoginItem } from './autostart.js';
import { installLauncher, posixLauncher, windowsLauncher } from './install-command.js';
import type { Runtime } from './runtime.js';
import { tell } from './tell.js';

export function loginItem(): LoginItem {
  if (process.platform === 'linux') {
    return autostartEntry(app.getPath('appData'), process.execPath);
  }
  // Only Windows takes arguments. macOS says instead whether it opened the app at login.
  const args = [HIDDEN];
  return {
    isOn: () => app.getLoginItemSettings({ args }).openAtLogin,
    set: (openAtLogin) => app.setLoginItemSettings({ openAtLogin, args }),
  };
}

export function wasStartedAtLogin(): boolean {
  return (
    process.argv.includes(HIDDEN) ||
    (process.platform === 'darwin' && app.getLoginItemSettings().wasOpenedAtLogin)
  );
}

export function installCommand(runtime: Runtime): void {
  const user = app.getPath('home');
  const launcher =
    process.platform === 'win32'
      ? windowsLauncher(runtime, process.env.LOCALAPPDATA ?? join(user, 'AppData', 'Local'))
      : posixLauncher(runtime, user);
  installLauncher(launcher);
  tell(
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
    detail: 'Agents that you connect now will lose the firewall if the app moves later.',
    buttons: ['Move', 'Not now'],
    cancelId: 1,
  });
  return choice === 0 && app.moveToApplicationsFolder();
}
