/** Starts the app at login on Linux, where Electron has no API for it. */
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Starts the app in the tray, with no window. */
export const START_HIDDEN_FLAG = '--hidden';

export interface LoginItem {
  isOn(): boolean;
  set(isOn: boolean): void;
}

export function linuxAutostartEntry(configFolder: string, executable: string): LoginItem {
  const file = join(configFolder, 'autostart', 'mcp-firewall-desktop.desktop');
  const lines = [
    '[Desktop Entry]',
    'Type=Application',
    'Name=MCP Firewall',
    'Icon=mcp-firewall-desktop',
    `Exec=${quote(executable)} ${START_HIDDEN_FLAG}`,
  ];
  return {
    // A desktop's own settings switch an entry off with one of these keys.
    isOn: () =>
      existsSync(file) &&
      !/^(Hidden=true|X-GNOME-Autostart-enabled=false)$/m.test(readFileSync(file, 'utf8')),
    set(isOn) {
      if (isOn) {
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, `${lines.join('\n')}\n`);
      } else {
        rmSync(file, { force: true });
      }
    },
  };
}

/** Escapes twice, because an Exec key is read first as a string and then as a quoted argument. */
function quote(path: string): string {
  const argument = path.replace(/["`$\\]/g, '\\$&').replaceAll('%', '%%');
  return `"${argument.replaceAll('\\', '\\\\')}"`;
}
