import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { Applicant, openPrompt, statusWith, visit } from '../agent-sign-in/agent.js';
import { listen } from '../support/loopback.js';
import { guardServer } from '../support/route.js';
import { button, expectAccessible, expectText, goTo, openTab, openWindow } from './window.js';

const HOSTILE = 'Helper <img src=x onerror=alert(1)>\u202e';

test("the user matches the browser's code, narrows the request, allows it, and revokes it", async () => {
  const { firewall } = await guardServer({ to: 'http' });
  const { port } = await listen(createServer((_, response) => response.end('Back at the agent')));
  const redirect_uri = `http://127.0.0.1:${port}/callback`;
  const applicant = await Applicant.register(firewall, { client_name: HOSTILE });
  const [window, tab] = await Promise.all([openWindow(firewall, 'approvals'), openTab()]);
  await tab.goto(applicant.url({ redirect_uri, resource: firewall.url() }));

  const request = window.getByRole('article', { name: 'Sign-in request' });
  await expectText(request).toContain(await tab.locator('.code').innerText());
  for (const shown of [request, tab.locator('main')]) {
    await expectText(shown).toMatch(/Helper <img src=x onerror=alert\(1\)>.?U\+202E/);
  }
  await expectText(request).toContain(redirect_uri);
  await expectText(request).toContain('All your servers');
  await expect.poll(() => window.title()).toBe('(1) MCP Firewall');
  await expectAccessible(window);
  await expectAccessible(tab);

  await request.getByLabel('Name').fill('helper');
  await request.getByLabel('Every server').uncheck();
  await request.getByLabel('up', { exact: true }).check();
  await button(request, 'Allow sign-in').click();
  await tab.waitForURL(`${redirect_uri}?*`);
  const code = new URL(tab.url()).searchParams.get('code')!;
  const { body } = await applicant.exchange(code, { redirect_uri });
  expect(await statusWith(firewall.url(), body.access_token)).toBe(200);

  await goTo(window, 'Agents');
  await expectText(window.getByRole('row', { name: 'helper' })).toMatch(
    /signed in as.*active\s+up/s,
  );
  await button(window, 'Revoke helper').click();
  await button(window.getByRole('dialog'), 'Revoke').click();
  await expect.poll(() => statusWith(firewall.url(), body.access_token)).toBe(401);
});

test('the small prompt names a site that would get the access, and denies it', async () => {
  const { firewall } = await guardServer({ to: 'http' });
  const redirect_uri = 'https://app.example.com/back';
  const applicant = await Applicant.register(firewall, { redirect_uris: [redirect_uri] });
  const { page } = await openPrompt(applicant.url({ redirect_uri }));
  const window = await openWindow(firewall, 'prompt');
  await window.setViewportSize({ width: 440, height: 600 });

  await expectText(window.getByRole('article')).toContain('goes to the site app.example.com');
  await button(window, 'Deny').click();
  await expectText(window.locator('body')).toContain('Nothing is waiting');
  expect(await (await visit(page)).text()).toContain('was denied');
});
