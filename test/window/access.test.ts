import { createServer } from 'node:http';
import { expect, it } from 'vitest';
import { control } from '../support/control.js';
import { startFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { button, expectAccessible, linkOf, openTab, openWindow } from './window.js';

it('opens with a link once, and says when the daemon is down or the key is no more', async () => {
  const firewall = await startFirewall({});
  const [page, link] = await Promise.all([openTab(), linkOf(firewall)]);
  const pages = page.getByRole('navigation', { name: 'Pages' });
  await page.goto(`${link}&page=activity`);
  await pages.waitFor();
  expect(new URL(page.url()).hash).toBe('#/activity');
  expect(await page.context().cookies()).toEqual([]);
  await page.reload();
  await pages.waitFor();

  const second = await page.context().newPage();
  await second.goto(link);
  await second.getByText('Open this window again').waitFor();
  expect(await second.getByRole('navigation').count()).toBe(0);
  await expectAccessible(second);
  await second.close();

  await firewall.writeConfig({ port: firewall.port });
  await firewall.stop();
  await page.getByText('The firewall is not running').waitFor();
  await expectAccessible(page);
  await firewall.start();
  await page.getByText('Open this window again').waitFor();
  await page.goto(await linkOf(firewall));
  await pages.waitFor();
});

it('gives a page of another origin nothing, even with a key', async () => {
  const firewall = await startFirewall({});
  const page = await openWindow(firewall, 'agents');
  await button(page, 'New agent').waitFor();
  const key = await page.evaluate<string>('sessionStorage.getItem("key")');
  const link = await linkOf(firewall);
  const { origin, hash } = new URL(link);
  const other = await listen(createServer((_, response) => response.end('Another origin')));

  const foreign = await page.context().newPage();
  await foreign.goto(`http://127.0.0.1:${other.port}/`);
  const attempt = (route: string, init: RequestInit) =>
    foreign.evaluate(([url, init]) => fetch(url, init).then(({ status }) => status, String), [
      `${origin}/api${route}`,
      init,
    ] as const);
  const headers = { authorization: `Bearer ${key}` };
  const block = { method: 'PUT', headers, body: '{"isBlocked":true}' };
  expect(await attempt('/status', { headers })).toContain('Failed to fetch');
  expect(await attempt('/block', block)).toContain('Failed to fetch');
  const body = JSON.stringify({ code: hash.replace('#code=', '') });
  expect(await attempt('/session', { method: 'POST', body })).toContain('Failed to fetch');
  expect((await control(firewall, 'GET /status', undefined, key)).body.isBlocked).toBe(false);

  await foreign.setContent(`<iframe src="${link}"></iframe>`);
  expect(foreign.frames().map((frame) => frame.url())).not.toContainEqual(
    expect.stringContaining(origin),
  );
  // The link is still good, so neither the request nor the frame got to spend it.
  await foreign.goto(link);
  await foreign.getByRole('navigation', { name: 'Pages' }).waitFor();
});
