import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createFirewall } from '../../../test/support/firewall.js';
import { findSessionBus } from './system-store.js';

async function socketIn(folder: string): Promise<void> {
  mkdirSync(folder);
  const server = createServer().listen(join(folder, 'bus'));
  onTestFinished(() => void server.close());
  await once(server, 'listening');
}

describe.runIf(process.platform === 'linux')('the session bus', () => {
  test('is the named one, else the one in XDG_RUNTIME_DIR, else the standard one', async () => {
    const root = createFirewall().directory;
    const [standard, xdg] = [join(root, String(process.getuid?.())), join(root, 'a;b c')];
    expect(findSessionBus({}, root)).toBeUndefined();
    await socketIn(standard);
    expect(findSessionBus({}, root)).toBe(`unix:path=${standard}/bus`);
    expect(findSessionBus({ XDG_RUNTIME_DIR: xdg }, root)).toBe(`unix:path=${standard}/bus`);
    await socketIn(xdg);
    expect(findSessionBus({ XDG_RUNTIME_DIR: xdg }, root)).toBe(`unix:path=${root}/a%3Bb%20c/bus`);
    expect(findSessionBus({ DBUS_SESSION_BUS_ADDRESS: 'disabled:' }, root)).toBe('disabled:');
  });

  test("is not a plain file, nor another user's socket", async () => {
    const root = createFirewall().directory;
    writeFileSync(join(root, 'bus'), '');
    expect(findSessionBus({ XDG_RUNTIME_DIR: root }, root)).toBeUndefined();

    await socketIn(join(root, 'other'));
    const getuid = vi.spyOn(process, 'getuid').mockReturnValue(54_321);
    onTestFinished(() => getuid.mockRestore());
    expect(findSessionBus({ XDG_RUNTIME_DIR: join(root, 'other') }, root)).toBeUndefined();
  });
});
