import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { linuxAutostartEntry } from '../../app/main/autostart.js';
import { installLauncherScript, windowsLauncherScript } from '../../app/main/launcher-script.js';
import { canShowWithoutFocus, promptWindowBounds } from '../../app/main/placement.js';
import {
  isDaemonUrl,
  isNavigationAllowed,
  isPermissionAllowed,
  safeSignInUrl,
} from '../../app/main/web-security.js';
import { createFirewall } from '../support/firewall.js';

const ORIGIN = 'http://127.0.0.1:7411';

describe('the page', () => {
  it('may load from the daemon alone, and navigate only to itself', () => {
    const urls = [
      `${ORIGIN}/#/rules`,
      `${ORIGIN}/api/x`,
      `${ORIGIN}0/`,
      `${ORIGIN}@a.example/`,
      'file:///',
      '',
    ];
    expect(urls.filter((url) => isDaemonUrl(url, ORIGIN))).toEqual(urls.slice(0, 2));
    expect(urls.filter((url) => isNavigationAllowed(url, ORIGIN))).toEqual(urls.slice(0, 1));
    expect(urls.filter((url) => isDaemonUrl(url, undefined))).toEqual([]);
  });

  it('may write to the clipboard, and has no other permission', () => {
    const asked = ['clipboard-sanitized-write', 'clipboard-read', 'media', 'openExternal'];
    expect(asked.filter((name) => isPermissionAllowed(name, `${ORIGIN}/`, ORIGIN))).toEqual([
      asked[0],
    ]);
    expect(isPermissionAllowed('clipboard-sanitized-write', 'https://a.example', ORIGIN)).toBe(
      false,
    );
  });

  it('hands the browser https and loopback http, and nothing else', () => {
    const good = ['https://a.example/auth?x=1', 'http://localhost:9/', 'http://[::1]:9/'];
    const bad = [
      'http://a.example/',
      'http://localhost.a.example/',
      'https://u:p@a.example/',
      'file:///a',
      'javascript:1',
      'smb://localhost/a',
      '--help',
    ];
    expect([...good, ...bad].map(safeSignInUrl).filter(Boolean)).toEqual(good);
  });
});

describe('the approval window', () => {
  it('stays inside a small second screen', () => {
    const workArea = { x: -1280, y: 20, width: 1280, height: 500 };
    expect(promptWindowBounds(workArea, 'darwin')).toEqual({
      x: -456,
      y: 36,
      width: 440,
      height: 468,
    });
  });

  it('does not open by itself where it could take the keyboard', () => {
    expect([{}, { WAYLAND_DISPLAY: 'wayland-0' }].map(canShowWithoutFocus)).toEqual([true, false]);
  });
});

describe('start at login on Linux', () => {
  it("writes an entry, heeds the desktop's own switch, and removes it", () => {
    const { directory } = createFirewall();
    const file = join(directory, 'autostart', 'mcp-firewall-desktop.desktop');
    const entry = linuxAutostartEntry(directory, '/opt/MCP Firewall/$5%');
    entry.set(true);
    expect(entry.isOn()).toBe(true);
    expect(readFileSync(file, 'utf8')).toContain('Exec="/opt/MCP Firewall/\\\\$5%%" --hidden\n');
    appendFileSync(file, 'Hidden=true\n');
    expect(entry.isOn()).toBe(false);
    entry.set(false);
    expect(() => readFileSync(file)).toThrow('ENOENT');
  });
});

describe('installing the command', () => {
  const local = 'C:\\Users\\Zoë\\AppData\\Local';
  const launcher = windowsLauncherScript(
    { node: `${local}\\app\\node.exe`, script: 'D:\\5%\\m.js' },
    local,
  );

  it("keeps the user's name out of the script on Windows", () => {
    expect(launcher.text).toContain('@"%LOCALAPPDATA%\\app\\node.exe" "D:\\5%%\\m.js" %*\r\n');
  });

  it("replaces its own file, and never another's", () => {
    const path = join(createFirewall().directory, 'bin', 'mcp-firewall');
    installLauncherScript({ ...launcher, path });
    installLauncherScript({ ...launcher, path });
    writeFileSync(path, 'from npm');
    expect(() => installLauncherScript({ ...launcher, path })).toThrow(
      'was not written by this app',
    );
    expect(readFileSync(path, 'utf8')).toBe('from npm');
  });
});
