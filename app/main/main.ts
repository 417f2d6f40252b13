import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { app, dialog, Menu } from 'electron';
import { ControlClient } from '../../src/control/client.js';
import { messageOf } from '../../src/platform/errors.js';
import { ensureHome, locateHome } from '../../src/platform/home/home.js';
import { START_HIDDEN_FLAG } from './autostart.js';
import { DesktopApp } from './desktop-app.js';
import { developmentNodeRuntime, packagedNodeRuntime } from './runtime.js';
import { offerMoveToApplications, wasStartedAtLogin } from './system.js';

/** As in electron-builder.yml. Windows shows notifications only under the installer's id. */
const APP_ID = 'app.mcp-firewall.desktop';

async function main(): Promise<void> {
  const home = locateHome(process.env);
  ensureHome(home);
  // Electron keeps its single-instance lock in this folder, so each home gets one instance.
  const userData = join(home.directory, 'desktop');
  mkdirSync(userData, { recursive: true });
  app.setPath('userData', userData);
  if (!app.requestSingleInstanceLock()) {
    app.quit();
    return;
  }
  app.enableSandbox();
  if (process.platform === 'win32') {
    app.setAppUserModelId(app.isPackaged ? APP_ID : process.execPath);
  }
  // Without a listener, Electron would quit with its last window.
  app.on('window-all-closed', () => undefined);

  await app.whenReady();
  if (offerMoveToApplications()) {
    return;
  }
  app.dock?.hide();
  setApplicationMenu();

  const runtime = app.isPackaged
    ? packagedNodeRuntime(join(process.resourcesPath, 'runtime'), process.platform)
    : developmentNodeRuntime(app.getAppPath(), process.env);
  const desktop = new DesktopApp(new ControlClient(home), runtime);
  const launch = (isHidden: boolean): void => {
    desktop.run({ kind: isHidden ? 'start-daemon' : 'open' });
  };
  app.on('second-instance', (_event, argv) => launch(argv.includes(START_HIDDEN_FLAG)));
  app.on('activate', (_event, hasVisibleWindows) => launch(hasVisibleWindows));
  launch(wasStartedAtLogin());

  const quitting = new AbortController();
  app.on('will-quit', () => quitting.abort());
  await desktop.follow(quitting.signal);
}

/** The shortcuts for copying, pasting, zooming and closing come with these items. */
function setApplicationMenu(): void {
  Menu.setApplicationMenu(
    Menu.buildFromTemplate([
      ...(process.platform === 'darwin' ? [{ role: 'appMenu' as const }] : []),
      { role: 'fileMenu' },
      { role: 'editMenu' },
      { label: 'View', submenu: [{ role: 'resetZoom' }, { role: 'zoomIn' }, { role: 'zoomOut' }] },
      { role: 'windowMenu' },
    ]),
  );
}

// Not awaited: Electron becomes ready only after this module has run to its end.
main().catch((error: unknown) => {
  dialog.showErrorBox('MCP Firewall', messageOf(error));
  app.exit(1);
});
