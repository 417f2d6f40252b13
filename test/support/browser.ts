/** A real, headless Chromium with an empty profile, which goes when the test ends. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium, type Browser, type BrowserContextOptions, type Page } from 'playwright-core';
import { onTestFinished } from 'vitest';
import { bareEnvironment } from './firewall.js';
import { need } from './need.js';

const OTHER_NAMES = [
  'chromium-browser',
  'google-chrome',
  'chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
  'C:\\Program Files\\Google\\Chrome\\Application\\chrome.exe',
];

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  // Whatever a page or the browser itself asks for, nothing but this machine is reached.
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
];

/** `CHROMIUM` names the program, if it is not on PATH. Skips the test where there is none. */
export async function startBrowser(): Promise<Browser> {
  const { CHROMIUM } = process.env;
  const executablePath = CHROMIUM ? need(CHROMIUM) : need('chromium', ...OTHER_NAMES);
  // Whatever its profile, it keeps crash reports and certificates in the user's home.
  const home = mkdtempSync(join(tmpdir(), 'mcpfw-browser-'));
  const browser = await chromium.launch({
    executablePath,
    args: FLAGS,
    env: bareEnvironment(home),
  });
  onTestFinished(async () => {
    await browser.close();
    rmSync(home, { recursive: true, force: true, maxRetries: 10 });
  });
  return browser;
}

/** One tab in a browser of its own. */
export async function openPage(options?: BrowserContextOptions): Promise<Page> {
  const context = await (await startBrowser()).newContext(options);
  return context.newPage();
}
