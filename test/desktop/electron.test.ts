import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { _electron } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import { openRoute } from '../support/route.js';
import { textResult } from '../support/scripted-server.js';

const APP = fileURLToPath(new URL('../../dist/desktop', import.meta.url));

/** Importing `electron` would download the binary, and so would Playwright if given no path. */
function findElectron(): string | undefined {
  const folder = dirname(createRequire(import.meta.url).resolve('electron/package.json'));
  const pointer = join(folder, 'path.txt');
  const binary = existsSync(pointer) && join(folder, 'dist', readFileSync(pointer, 'utf8'));
  return binary && existsSync(binary) ? binary : undefined;
}

it('confines its page, and asks about a call without taking the focus', async ({ skip }) => {
  const executablePath = findElectron();
  const { DISPLAY = '', XAUTHORITY = '' } = process.env;
  skip(!executablePath, 'Electron\'s binary is not here. "npx install-electron" fetches it.');
  skip(process.platform === 'linux' && !DISPLAY, 'There is no X display. Use xvfb-run.');
  skip(process.getuid?.() === 0, "Chromium's sandbox does not run as root.");

  const { agent, firewall } = await openRoute({ config: { policy: { default: 'ask' } } });
  const env = { ...firewall.env, DISPLAY, XAUTHORITY };
  const app = await _electron.launch({ executablePath, args: [APP], env, chromiumSandbox: true });
  onTestFinished(() => app.close());

  const main = await app.firstWindow();
  await main.getByRole('link', { name: 'Activity' }).click();
  expect(await main.evaluate('[typeof require, typeof process]')).toEqual([
    'undefined',
    'undefined',
  ]);
  expect(await main.evaluate('Notification.requestPermission()')).toBe('denied');
  expect(await main.evaluate('window.open("about:blank")')).toBeNull();

  await main.evaluate('location.href = "/icon.svg"');
  const urls = () =>
    app.evaluate(({ BrowserWindow }) =>
      BrowserWindow.getAllWindows().map(({ webContents }) => webContents.getURL()),
    );
  expect(await urls()).toEqual([`http://127.0.0.1:${firewall.port}/#/activity`]);
  await app.evaluate(({ BrowserWindow }) => BrowserWindow.getAllWindows()[0]?.destroy());

  const opening = app.waitForEvent('window');
  const answer = agent.call('echo');
  const prompt = await opening;
  const states = () =>
    app.evaluate(({ BrowserWindow }) =>
      BrowserWindow.getAllWindows().map((each) => [each.isVisible(), each.isFocused()]),
    );
  await expect.poll(states).toEqual([[true, false]]);
  await prompt.getByRole('button', { name: /^Allow once/ }).click({ noWaitAfter: true });
  expect((await answer).result).toEqual(textResult('ran echo'));
  await expect.poll(states).toEqual([]);
});
