import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { control, inboxOf } from '../support/control.js';
import { connectAgent } from '../support/raw-agent.js';
import { ASKING, button, expectAccessible, expectText, openScene } from './window.js';

const requestOn = (page: Page) => page.getByRole('article', { name: 'Request' });
const untilArmed = (page: Page) => button(page, 'Deny').click({ trial: true });

it('allows, denies with a note, grants, revokes and blocks', async () => {
  const { page, call, server, firewall } = await openScene('approvals', { config: ASKING });
  await page.getByText('Nothing is waiting').waitFor();
  await expectAccessible(page);

  const allowed = call('echo', { path: 'notes.txt' });
  await untilArmed(page);
  const shown = await requestOn(page).innerText();
  for (const part of [
    'echo',
    'coder claimed',
    firewall.directory,
    'careful',
    'Held',
    'notes.txt',
  ]) {
    expect(shown.replace(/\s+/g, ' ')).toContain(part);
  }
  await expect.poll(() => page.title()).toBe('(1) MCP Firewall');
  await expectAccessible(page);
  expect(server.all('tools/call')).toEqual([]);
  await button(page, 'Allow once').click();
  expect(await allowed).toBe('ran echo');

  const denied = call('echo', { path: 'other.txt' });
  await requestOn(page).getByText('other.txt').waitFor();
  await page.getByLabel('Note for the model').fill('Use the staging table.');
  await button(page, 'Deny').click();
  expect(await denied).toMatch(/denied by the user.*Use the staging table/);
  expect(server.all('tools/call')).toHaveLength(1);
  expect(await firewall.records('--tool', 'echo')).toMatchObject([
    { decision: 'deny', approval: { by: 'dev@example.com', via: 'window' } },
    { decision: 'allow', approval: { scope: 'once', via: 'window' } },
  ]);

  for (const [tool, scope, label] of [
    ['brief', '15 minutes', 'Allow for 15 min'],
    ['local', 'This project', 'Allow in project'],
    ['lasting', 'Always', 'Allow always'],
  ] as const) {
    const first = call(tool);
    await page.getByRole('heading', { name: tool }).waitFor();
    await page.getByRole('radio', { name: scope }).check();
    await button(page, label).click();
    expect([await first, await call(tool, { other: 1 })]).toEqual([`ran ${tool}`, `ran ${tool}`]);
  }
  expect((await control(firewall, 'GET /grants')).body).toMatchObject([
    { tool: 'brief', project: null, expiresAt: expect.any(String) },
    { tool: 'local', project: firewall.directory, expiresAt: null },
    { tool: 'lasting', project: null, expiresAt: null },
  ]);
  await page.getByRole('link', { name: 'Standing grants (3)' }).click();
  await button(page, 'Revoke lasting').click();
  await page.getByRole('link', { name: 'Standing grants (2)' }).waitFor();

  const askedAgain = call('lasting');
  await inboxOf(firewall);
  await button(page, 'Block everything').click();
  expect(await askedAgain).toContain('blocked every call');
  await expectText(page.getByRole('alert')).toContain('Everything is blocked');
  await expectAccessible(page);
  await button(page, 'Lift the block').click();
  await page.getByRole('alert').waitFor({ state: 'detached' });
  expect(await call('local')).toBe('ran local');
});

it('shows a call that timed out as pending, and a late yes serves one repeat', async () => {
  const config = { ...ASKING, approvals: { hold_seconds: 0.2 } };
  const { page, call, server } = await openScene('prompt', { config });
  await page.setViewportSize({ width: 440, height: 600 });

  expect(await call('echo', { n: 1 })).toContain('still pending');
  await expectText(requestOn(page)).toMatch(/Pending\s+The agent stopped waiting/);
  expect(await page.getByRole('navigation').count()).toBe(0);
  await untilArmed(page);
  await expectAccessible(page);
  await button(page, 'Allow once').click();
  await page.getByText('Nothing is waiting').waitFor();

  expect(server.all('tools/call')).toEqual([]);
  expect(await call('echo', { n: 1 })).toBe('ran echo');
  expect(await call('echo', { n: 1 })).toContain('still pending');
  expect(server.all('tools/call')).toHaveLength(1);
});

it('works by keyboard, and never puts another request under a key or a click', async () => {
  const { page, call, server, firewall } = await openScene('approvals', { config: ASKING });
  const heading = requestOn(page).getByRole('heading', { level: 2 });
  const withdrawal = new AbortController();
  const calls = new Map<string, Promise<string>>();
  for (const name of ['first', 'second', 'third', 'fourth']) {
    const signal = name === 'first' ? withdrawal.signal : undefined;
    calls.set(name, call(name, {}, signal).catch(String));
    await page.getByRole('list', { name: 'Requests' }).getByText(name).waitFor();
    expect(await heading.innerText()).toBe('first');
  }

  withdrawal.abort();
  await page.getByText('No longer open').waitFor();
  await page.keyboard.press('ControlOrMeta+Enter');
  expect(await heading.innerText()).toBe('first');
  expect(await button(page, 'Allow once').isDisabled()).toBe(true);

  await page.keyboard.press('ArrowDown');
  await expectText(heading).toBe('second');
  await untilArmed(page);
  const { x, y } = (await button(page, 'Allow once').boundingBox())!;
  // With the page's timers stopped, the next request cannot have been seen for long enough.
  await page.clock.install();
  await page.clock.pauseAt(Date.now() + 60_000);
  await page.keyboard.press('ControlOrMeta+Enter');
  expect(await calls.get('second')).toBe('ran second');
  await expect.poll(() => page.clock.runFor(1).then(() => heading.innerText())).toBe('third');
  await page.keyboard.press('ControlOrMeta+Enter');
  await page.mouse.click(x + 10, y + 10);
  await page.clock.resume();

  await untilArmed(page);
  await page.keyboard.type('a y\n');
  await page.keyboard.press('ControlOrMeta+Backspace');
  expect(await calls.get('third')).toContain('denied by the user');

  await expectText(heading).toBe('fourth');
  await untilArmed(page);
  await page.getByLabel('Note for the model').fill('Not now.');
  await page.keyboard.press('ControlOrMeta+Enter');
  expect(await calls.get('fourth')).toContain('Not now.');
  await inboxOf(firewall, 0);
  expect(server.all('tools/call').map(({ params }) => params.name)).toEqual(['second']);
});

it('shows every digit and hidden character, and says what is folded away', async () => {
  const { page, firewall } = await openScene('prompt', { config: ASKING });
  await page.setViewportSize({ width: 440, height: 600 });
  const agent = await connectAgent(firewall, 'http', 'up');
  const long = `${'x'.repeat(40_000)}the end`;
  const values = `{"id":9007199254740993,"price":1.10,"pa\\u200bth":"a\\u202eb\\udb40\\udc41","long":"${long}"}`;
  void agent.send(
    `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"ec\\u200dho","arguments":${values},"extra":"beside"}}`,
  );

  await button(page, 'Allow once').click({ trial: true });
  const shown = await requestOn(page).innerText();
  for (const part of ['9007199254740993', '1.10', 'paU+200Bth', 'aU+202EbU+E0041', 'ecU+200Dho']) {
    expect(shown).toContain(part);
  }
  expect(shown).toMatch(/verified[^]*Also sent[^]*beside[^]*More below/);
  expect(shown).not.toMatch(/[\u200b\u202e]|This project/);
  await button(page, /38,807 more characters/).click();
  await expectText(requestOn(page)).toContain(long);
});
