// Photographs the window against a real daemon in a temporary home. Build first.
//
//   node scripts/screenshots.js           the README's images, into docs/images
//   node scripts/screenshots.js FOLDER    every page, light and dark
//
// CHROMIUM names the browser, if it is neither Debian's Chromium nor an installed Chrome.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { chromium } from 'playwright-core';
import { connectToRunningDaemon } from '../dist/cli/shim/connect.js';
import { ControlClient } from '../dist/control/client.js';
import { ensureHome, locateHome } from '../dist/platform/home/home.js';
import * as scene from './screenshots.scene.js';

const FOR_README = ['approvals-light', 'record-dark'];
const WINDOW = { width: 1180, height: 720 };
const NARROW = { width: 820, height: 560 };
const PROMPT = { width: 440, height: 600 };

const [folder] = process.argv.slice(2);
const root = mkdtempSync(join(tmpdir(), 'mcpfw-'));
const executablePath = [process.env.CHROMIUM ?? '', '/usr/bin/chromium'].find(existsSync);
const browser = await chromium.launch({
  ...(executablePath ? { executablePath } : { channel: 'chrome' }),
  args: ['--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
});
const page = await browser.newPage({ viewport: WINDOW, deviceScaleFactor: folder ? 1 : 2 });
const button = (name) => page.getByRole('button', { name });
const readyToAllow = button('Allow once').and(page.locator(':enabled'));

try {
  await withDaemon('first-run', 'version: 1\nport: 0\n', firstRun);
  await withDaemon(
    'busy',
    scene.configFor(await scene.startServers()),
    busyDay,
    scene.writeHistory,
  );
  await shoot('down', page.getByText('is not running'));
} finally {
  await browser.close();
  rmSync(root, { recursive: true, force: true, maxRetries: 10 });
}

async function firstRun(home, control) {
  await page.goto((await control.link()).url.replace(/#.*/, ''));
  await shoot('locked', page.getByText('Open this window again'));
  await page.goto((await control.link()).url);
  await button('Add a server').click();
  await page.getByLabel('Name').fill('files');
  await page.getByLabel('Command').fill('npx -y @modelcontextprotocol/server-filesystem .');
  await button('Add a variable').click();
  await shoot('add-server');
  await page.getByRole('dialog').getByRole('button', { name: 'Add', exact: true }).click();
  await shoot('start', page.getByText('claude mcp add'));
  await visit('approvals', 'no-approvals', 'Nothing is waiting');
  await visit('agents', 'no-agents', 'No agent has a token');
  await visit('company', 'no-company', 'This machine has no managed config');
}

async function busyDay(home, control) {
  await page.goto('about:blank');
  await makeCalls(home, control);
  await page.goto((await control.link()).url);
  await shoot('approvals', readyToAllow);
  await page.setViewportSize(PROMPT);
  await visit('prompt');
  await page.getByText('1 of 3').waitFor();
  await shoot('prompt', readyToAllow);
  await button('Next request').click();
  await shoot('prompt-flow', readyToAllow);
  await button('Next request').click();
  await shoot('prompt-unseen', readyToAllow);
  await page.setViewportSize(WINDOW);
  await visit('approvals/grants', 'grants', 'add_comment');

  await visit('activity');
  await shoot('activity', page.locator('.bars > div'));
  await button('Export').click();
  await shoot('export');
  await button('Cancel').click();
  await page.getByRole('searchbox').fill('orders');
  await page.getByRole('link', { name: 'initialize' }).first().waitFor({ state: 'detached' });
  await page.getByRole('link', { name: 'drop_table' }).first().click();
  await shoot('record', button('Make a rule'));
  await page.setViewportSize(NARROW);
  await shoot('record-narrow');
  await page.setViewportSize(WINDOW);
  await button('Make a rule').click();
  await shoot('make-rule');
  await button('Open in the editor').click();
  await button('Try on past calls').click();
  await shoot('rules', page.getByText('would change'));
  await page.getByRole('textbox').press('ControlOrMeta+End');
  await page.keyboard.insertText('      mdoe: simulated');
  await shoot('rules-error', page.getByText('1 problem'));

  await visit('servers/database', 'server', 'apply_migration');
  await visit('servers/wiki', 'server-sign-in', 'needs you to sign in');
  await visit('servers/browser', 'server-problem', 'Has a problem');
  scene.poisonTool();
  await (
    await connect(home, 'tracker')
  )('tools/list');
  await visit('guards', 'guards', 'These tools have changed');
  await button('Review add_comment').click();
  await shoot('pin-diff');
  await button('Cancel').click();
  await visit('agents');
  for (const name of ['nightly-triage', 'release-bot']) {
    await button('New agent').click();
    await page.getByLabel('Name').fill(name);
    await shoot('new-agent');
    await button('Create').click();
    await shoot('agent-token', button('Done'));
    await button('Done').click();
  }
  await page.setViewportSize(PROMPT);
  await visit('prompt');
  await readyToAllow.waitFor();
  await control.answer((await control.approvals())[0].id, { decision: 'deny' });
  await shoot('prompt-closed', button('Show next'));
  await page.setViewportSize(WINDOW);
  await visit('agents');
  await button('Block everything').click();
  await shoot('agents-blocked', button('Lift the block'));
}

async function makeCalls(home, control) {
  const agents = {};
  for (const server of ['database', 'tracker', 'deploy']) {
    agents[server] = await connect(home, server);
  }
  const call = ([server, name, values]) =>
    agents[server]('tools/call', { name, arguments: values });
  const arrival = async (count) => {
    let waiting = [];
    while (waiting.length < count) {
      waiting = await control.approvals();
    }
    return waiting.at(-1);
  };

  for (const [index, each] of scene.APPROVED.entries()) {
    await call(scene.READS[index]);
    const answered = call(each);
    const scope = ['project', '15m'][index];
    await control.answer((await arrival(1)).id, { decision: 'allow', scope, via: 'tray' });
    await answered;
  }
  for (const each of [scene.READS[2], scene.REFUSED, ...scene.READS.slice(3)]) {
    await call(each);
  }
  for (const [index, each] of scene.WAITING.entries()) {
    void call(each);
    await arrival(index + 1);
  }
}

/** An agent as the shim would connect it. Gives the way to send it a request. */
async function connect(home, server) {
  const socket = await connectToRunningDaemon(home, {
    server,
    agent: 'claude-code',
    cwd: scene.PROJECT,
  });
  const lines = createInterface({ input: socket });
  const send = (message) => socket.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  let id = 0;
  const request = (method, params) => {
    send({ id: (id += 1), method, params });
    return once(lines, 'line');
  };
  const clientInfo = { name: 'claude-code', version: '2.1' };
  await request('initialize', { protocolVersion: '2025-11-25', capabilities: {}, clientInfo });
  send({ method: 'notifications/initialized' });
  return request;
}

async function withDaemon(name, config, act, prepare) {
  const { PATH, SystemRoot } = process.env;
  const user = { HOME: root, USERPROFILE: root, DBUS_SESSION_BUS_ADDRESS: 'disabled:' };
  const env = { PATH, SystemRoot, ...user, MCP_FIREWALL_HOME: join(root, name) };
  const home = locateHome(env);
  ensureHome(home);
  writeFileSync(home.configFile, config, { mode: 0o600 });
  await prepare?.(home.databaseFile);
  const stdio = ['ignore', 'pipe', 'ignore'];
  const daemon = spawn(process.execPath, ['dist/cli/main.js', 'serve'], { env, stdio });
  const exited = once(daemon, 'exit');
  try {
    await Promise.race([once(daemon.stdout, 'data'), exited]);
    await act(home, new ControlClient(home));
  } finally {
    daemon.kill();
    await exited;
  }
}

async function visit(route, name, sign) {
  await page.evaluate(`location.hash = '/${route}'`);
  if (name) {
    await shoot(name, page.getByText(sign).and(page.locator(':not(option)')));
  }
}

/** Takes a picture in each theme, once `sign` is on the page. */
async function shoot(name, sign) {
  await sign?.first().waitFor();
  await page.mouse.move(0, 0);
  for (const colorScheme of ['light', 'dark']) {
    const file = `${name}-${colorScheme}`;
    if (folder || FOR_README.includes(file)) {
      await page.emulateMedia({ colorScheme });
      const path = join(folder ?? 'docs/images', `${file}.png`);
      await page.screenshot({ path, animations: 'disabled' });
    }
  }
}
