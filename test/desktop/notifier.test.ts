import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import {
  createDesktopNotifier,
  desktopNotifyCommands,
  throttleNotifications,
} from '../../src/platform/notifications/notifier.js';
import { startKeyring } from '../support/keyring.js';
import { need } from '../support/need.js';
import { openRoute } from '../support/route.js';

const AWKWARD = {
  title: '--help "é" $(id)',
  body: `<a href='x'>a & b</a> \\074 "q"\n\u202eevil\0`,
};

/** A notification server on a private bus, and a PATH that holds `program` alone. */
async function startDesktop(program: string) {
  const bus = await startKeyring();
  need('/usr/lib/python3/dist-packages/dbusmock/__init__.py');
  const folder = mkdtempSync(join(tmpdir(), 'mcpfw-notify-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  symlinkSync(need(program), join(folder, program));

  const server = spawn('/usr/bin/python3', ['-um', 'dbusmock', '-t', 'notification_daemon'], {
    env: { ...bus.env, PYTHONUTF8: '1' },
  });
  onTestFinished(() => void server.kill('SIGKILL'));
  let heard = '';
  server.stdout.setEncoding('utf8').on('data', (chunk: string) => (heard += chunk));
  await bus.run(need('gdbus'), ['wait', '--session', 'org.freedesktop.Notifications']);
  return {
    environment: { XDG_RUNTIME_DIR: bus.runtimeDirectory, PATH: folder },
    bus,
    heard: () => heard,
  };
}

describe("the daemon's own notification", () => {
  it.for(['notify-send', 'gdbus'])('reaches the desktop as text through %s', async (program) => {
    const desktop = await startDesktop(program);
    createDesktopNotifier(desktop.environment)(AWKWARD);
    const body = `&lt;a href='x'&gt;a &amp; b&lt;/a&gt; \\074 "q"\n⟨U+202E⟩evil⟨U+0000⟩`;
    await expect.poll(desktop.heard).toContain(`"${AWKWARD.title}" "${body}"`);
  });

  it.runIf(process.platform === 'linux')('does not throw where no program can show it', () => {
    expect(() => createDesktopNotifier({ PATH: '/nonexistent' })(AWKWARD)).not.toThrow();
  });

  it('looks for the bus where systemd puts it, when the environment is bare', () => {
    const [command] = desktopNotifyCommands(AWKWARD, 'linux', {});
    expect(command?.variables?.XDG_RUNTIME_DIR).toBe(`/run/user/${process.getuid?.()}`);
  });

  it('is raised by a daemon for a held call', async () => {
    const {
      environment: { PATH },
      bus,
      heard,
    } = await startDesktop('notify-send');
    const config = { policy: { default: 'ask' } };
    const { agent } = await openRoute({
      from: 'http',
      to: 'http',
      config,
      env: { ...bus.env, PATH },
    });
    agent.call('echo').catch(() => undefined);
    await expect.poll(heard).toMatch(/Notify .*echo/);
  });

  it('gives osascript the text as arguments, after the end of its options', () => {
    const [command] = desktopNotifyCommands({ title: '-e', body: '" & quit' }, 'darwin', {});
    expect(command?.args.slice(-3)).toEqual(['--', '-e', '" & quit']);
    expect(command?.args.slice(0, -3).join()).not.toContain('quit');
  });

  it('gives PowerShell the text in variables, and the same script every time', () => {
    const toast = (body: string) =>
      desktopNotifyCommands({ title: 'T', body }, 'win32', { SystemRoot: 'D:\\Win' })[0];
    expect(toast("'; exit <b>")).toEqual({
      program: 'D:\\Win\\System32\\WindowsPowerShell\\v1.0\\powershell.exe',
      args: toast('other')?.args,
      variables: { MCP_FIREWALL_TITLE: 'T', MCP_FIREWALL_BODY: "'; exit <b>" },
    });
  });

  it('marks where it cuts a long text', () => {
    const [command] = desktopNotifyCommands({ title: 'T', body: '😀'.repeat(9999) }, 'darwin', {});
    expect(command?.args.at(-1)).toBe(`${'😀'.repeat(299)}…`);
  });

  it('shows the first and the last of a burst', () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const shown: number[] = [];
    [1, 2, 3, 4].forEach(throttleNotifications((value: number) => shown.push(value), 5000));
    expect(shown).toEqual([1]);
    vi.runAllTimers();
    expect(shown).toEqual([1, 4]);
  });
});
