import { EventEmitter, once } from 'node:events';
import { appendFileSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { protect, TokenIssuer } from '../oauth/token-issuer.js';
import { startFirewall, type TestFirewall } from '../support/firewall.js';
import { connectAgent } from '../support/raw-agent.js';
import { startServer, toolsNamed } from '../support/scripted-server.js';
import {
  button,
  connectClient,
  expectAccessible,
  expectText,
  goTo,
  openScene,
  openWindow,
} from './window.js';

const PASSPHRASE = { MCP_FIREWALL_PASSPHRASE: 'for this test' };
const configText = ({ home }: TestFirewall) => readFileSync(home.configFile, 'utf8');

it('leads from an empty config to a first call', async () => {
  const firewall = await startFirewall({ policy: { default: 'allow' } });
  const page = await openWindow(firewall);
  const done = page.getByRole('img', { name: 'Done' });
  await button(page, 'Add a server').waitFor();
  expect(await done.count()).toBe(0);
  await expectAccessible(page);

  const script = fileURLToPath(new URL('../fixtures/sdk-server.js', import.meta.url));
  await button(page, 'Add a server').click();
  await page.getByLabel('Name').fill('up');
  await page.getByLabel('Command').fill(`"${process.execPath}" '${script}`);
  await button(page, 'Add').click();
  await expectText(page.getByRole('alert')).toContain('not closed');
  await page.getByLabel('Command').fill(`"${process.execPath}" '${script}'`);
  await button(page, 'Add').click();
  await page.getByText('claude mcp add up').waitFor();
  expect(parse(configText(firewall)).servers).toEqual({
    up: { command: process.execPath, args: [script] },
  });

  const call = await connectClient(firewall);
  await expect.poll(() => done.count()).toBe(2);
  expect(await call('grow')).toBe('grew');
  await expect.poll(() => done.count()).toBe(3);
  await expectAccessible(page);
  await page.getByRole('link', { name: 'See why' }).click();
  await page.getByText('Allowed by the default').waitFor();
});

it("writes a tool's switch to the config, and says when a rule overrides it", async () => {
  const profile = 'https://example.com/mcp-profiles/baseline';
  const rules = [{ name: 'no-drops', deny: { and: [{ mcp_tool: 'drop' }] } }];
  const { page, call, firewall } = await openScene('servers', {
    script: { 'tools/list': () => toolsNamed('files/read', 'drop') },
    entry: { profiles: { required: [profile], attested: [profile] } },
    config: { policy: { default: 'allow', rules } },
  });
  const choose = (tool: string, name: string) =>
    page.getByRole('radiogroup', { name: tool }).getByRole('radio', { name }).click();
  const settings = () => parse(configText(firewall)).servers.up.tools;

  await choose('files/read', 'Deny');
  await page.getByText('Set here').waitFor();
  expect(settings()).toEqual({ 'files/read': 'deny' });
  expect(await call('files/read')).toContain('was refused');

  await choose('drop', 'Allow');
  await page.getByText('Overridden. Denied by the rule no-drops').waitFor();
  await expectText(page.getByRole('article')).toMatch(/coder[^]*baseline\s+required\s+attested/);
  await expectAccessible(page);

  await button(page, 'Leave files/read to the rules').click();
  await page.getByText('Allowed by the default').waitFor();
  expect(settings()).toEqual({ drop: 'allow' });
  expect(await call('files/read')).toBe('ran files/read');
});

it("keeps a new server's secret out of the config, shows stderr, and removes a server", async () => {
  const remote = await startServer('http');
  const broken = { command: process.execPath, args: ['-e', 'console.error("No licence key.")'] };
  const firewall = await startFirewall(
    { keychain: 'file', servers: { broken } },
    { env: PASSPHRASE },
  );
  const page = await openWindow(firewall, 'servers');
  await page.getByText('Has a problem').waitFor();
  await page.getByText('Error output').click();
  await expectText(page.getByRole('group', { name: 'stderr' })).toContain('No licence key.');
  await expectAccessible(page);

  await button(page, 'Add a server').click();
  await page.getByLabel('Name').fill('remote');
  await page.getByRole('radio', { name: 'Has a URL' }).check();
  await page.getByRole('textbox', { name: 'URL' }).fill(remote.url);
  await button(page, 'Add a header').click();
  await page.getByLabel('Name of header 1').fill('X-Api-Key');
  await page.getByLabel('Value of header 1').fill('correct-horse-7f3a91');
  await expectAccessible(page);
  await button(page, 'Add').click();
  await page.getByRole('radiogroup', { name: 'echo' }).waitFor();
  expect(remote.httpRequests.at(-1)?.headers['x-api-key']).toBe('correct-horse-7f3a91');
  expect(configText(firewall)).not.toContain('correct-horse');

  await button(page, 'Remove…').click();
  await button(page, 'Remove').click();
  await page.getByRole('article', { name: 'broken' }).waitFor();
  expect(Object.keys(parse(configText(firewall)).servers)).toEqual(['broken']);
});

it('creates an agent, copies its line, and revokes its token', async () => {
  const { page, firewall } = await openScene('agents');
  await page.context().grantPermissions(['clipboard-read', 'clipboard-write']);
  await page.getByText('No agent has a token').waitFor();
  await button(page, 'New agent').click();
  await page.getByLabel('Name').fill('nightly');
  await page.getByLabel('Every server').uncheck();
  await page.getByRole('checkbox', { name: 'up' }).check();
  await expectAccessible(page);
  await button(page, 'Create').click();
  await button(page, 'Copy').first().click();
  await button(page, 'Copied').waitFor();
  const line = await page.evaluate<string>('navigator.clipboard.readText()');
  const [, token] = /^claude mcp add .*Bearer ([\w-]+)/.exec(line) ?? [];
  const agent = await connectAgent(firewall, 'http', 'up', { token });
  expect(await agent.toolNames()).toEqual(['echo']);

  await button(page, 'Done').click();
  expect(await page.content()).not.toContain(token);
  await expectText(page.getByRole('table')).toMatch(/nightly\s+active\s+up/);
  await expectAccessible(page);
  await button(page, 'Revoke nightly').click();
  await button(page, 'Revoke').click();
  await expectText(page.getByRole('table')).toMatch(/nightly\s+revoked/);
  const headers = { authorization: `Bearer ${token}` };
  expect((await fetch(firewall.url('up'), { method: 'POST', headers })).status).toBe(401);
});

it('marks errors in the editor, and never overwrites a file that changed meanwhile', async () => {
  const firewall = await startFirewall({ policy: { default: 'allow' } });
  const page = await openWindow(firewall, 'rules');
  const editor = page.getByRole('textbox', { name: 'Config file' });
  const append = async (text: string) => {
    await editor.press('ControlOrMeta+End');
    await page.keyboard.insertText(text);
  };

  await append('polcy: {}');
  await expectText(page.getByRole('list', { name: 'Problems' })).toMatch(/Line 5[^]*polcy/);
  await expectText(page.locator('.cm-lintRange-error')).toContain('polcy');
  expect(await button(page, 'Save').isDisabled()).toBe(true);
  await expectAccessible(page);
  await button(page, 'Discard').click();
  await expectText(editor).not.toContain('polcy');

  await append('# mine');
  await goTo(page, 'Agents');
  await goTo(page, 'Rules');
  await expectText(editor).toContain('# mine');
  // The other edit lands while the save is on its way, so that only the daemon can catch it.
  await page.route('**/api/config', async (route) => {
    if (route.request().method() === 'PUT') {
      appendFileSync(firewall.home.configFile, '# theirs\n');
    }
    await route.continue();
  });
  await button(page, 'Save').click();
  await page.getByText('The config file has changed').waitFor();
  await page.unrouteAll({ behavior: 'wait' });
  expect(configText(firewall)).not.toContain('# mine');
  expect(await editor.innerText()).toContain('# mine');
  expect(await button(page, 'Save').isDisabled()).toBe(true);
  await expectAccessible(page);

  await button(page, 'Load the file').click();
  await expectText(editor).toContain('# theirs');
  await append('# mine');
  await page.keyboard.press('ControlOrMeta+s');
  await page.getByText('Saved and in force').waitFor();
  expect(configText(firewall)).toContain('# theirs\n# mine');
});

it('signs in through a new tab, and signs out', async () => {
  const [server, issuer] = await Promise.all([startServer('http'), TokenIssuer.start()]);
  protect(server, issuer);
  const oauth = { client_id: 'desk', redirect_uri: 'http://127.0.0.1:0/callback' };
  const config = { keychain: 'file', servers: { up: { ...server.config, oauth } } };
  const page = await openWindow(await startFirewall(config, { env: PASSPHRASE }), 'servers');
  const consent = new EventEmitter();
  const consented = once(consent, 'given');
  await page.context().route('**/authorize?*', (route) => consented.then(() => route.continue()));

  const opened = page.context().waitForEvent('page');
  await button(page, 'Sign in').click();
  const link = page.getByRole('link', { name: 'sign in at' });
  expect(await link.getAttribute('href')).toContain(`${issuer.url}/authorize?`);
  await expectAccessible(page);
  consent.emit('given');
  await page.getByRole('radiogroup', { name: 'echo' }).waitFor();
  expect(await (await opened).evaluate('window.opener')).toBeNull();

  await button(page, 'Sign out').click();
  await page.getByText('Sign in to see them').waitFor();
});
