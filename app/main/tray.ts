import {
  Menu,
  nativeImage,
  Tray,
  type MenuItemConstructorOptions,
  type NativeImage,
} from 'electron';
import type { DesktopCommand } from './commands.js';
import { drawTrayIcon, trayIconStateOf, type TrayIconState } from './tray-icon.js';
import {
  describeDaemonState,
  buildTrayMenu,
  type TrayMenuEntry,
  type InstalledAppState,
} from './tray-menu.js';
import type { DaemonSnapshot } from './watch-daemon.js';

export class TrayIcon {
  private readonly tray = new Tray(imageOf('down'));
  private shown = '';

  constructor(private readonly run: (command: DesktopCommand) => void) {
    // Elsewhere a click opens the menu.
    if (process.platform === 'win32') {
      this.tray.on('click', () => this.tray.popUpContextMenu());
    }
  }

  show(snapshot: DaemonSnapshot, installed: InstalledAppState | undefined): void {
    const entries = buildTrayMenu(snapshot, installed);
    // Replacing the menu may close it under the pointer.
    const content = JSON.stringify(entries);
    if (content !== this.shown) {
      this.shown = content;
      this.tray.setImage(imageOf(trayIconStateOf(snapshot)));
      this.tray.setToolTip(`MCP Firewall: ${describeDaemonState(snapshot)}`);
      this.tray.setContextMenu(Menu.buildFromTemplate(entries.map((each) => this.toItem(each))));
    }
  }

  /** Makes the next `show` rebuild the menu, because a checkbox flips even if its command fails. */
  invalidate(): void {
    this.shown = '';
  }

  private toItem(entry: TrayMenuEntry): MenuItemConstructorOptions {
    if (entry === 'separator') {
      return { type: 'separator' };
    }
    const { label, command, submenu, isChecked } = entry;
    if (submenu) {
      return { label, submenu: submenu.map((each) => this.toItem(each)) };
    }
    if (!command) {
      return { label, enabled: false };
    }
    const click = (): void => this.run(command);
    return isChecked === undefined
      ? { label, click }
      : { label, click, type: 'checkbox', checked: isChecked };
  }
}

function imageOf(state: TrayIconState): NativeImage {
  const isTemplate = process.platform === 'darwin';
  // Linux takes the first size alone, and scales it to its panel.
  const size = process.platform === 'linux' ? 48 : 16;
  const image = nativeImage.createFromBuffer(drawTrayIcon(state, size, isTemplate));
  image.addRepresentation({ scaleFactor: 2, buffer: drawTrayIcon(state, 2 * size, isTemplate) });
  image.setTemplateImage(isTemplate);
  return image;
}
