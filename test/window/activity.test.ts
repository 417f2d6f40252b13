import { readFileSync } from 'node:fs';
import type { Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { parseJsonLines } from '../support/firewall.js';
import { button, expectAccessible, expectText, goTo, openScene } from './window.js';

const rules = [{ name: 'no-drops', deny: { and: [{ mcp_tool: 'drop_table' }] } }];
const config = { policy: { default: 'allow', rules } };
const rowsOn = (page: Page) => page.getByRole('list', { name: 'Records' }).getByRole('link');

it('follows, searches and explains the log, and makes a rule from a record', async () => {
  const { page, call, firewall } = await openScene('activity', { config });
  const rows = rowsOn(page);
  await call('query', { table: 'invoices' });
  await call('query', { table: 'customers' });
  await call('drop_table', { table: 'invoices' });
  await expectText(rows.first()).toMatch(/Refused\s+up\s+drop_table\s*invoices\s+coder/);
  await expectAccessible(page);

  await page.keyboard.press('/');
  await page.keyboard.type('invoi');
  await expect.poll(() => rows.count()).toBe(2);
  await expectText(page.getByRole('figure')).toMatch(/1\s+allowed\s+1\s+refused/);
  await page.getByLabel('Decision').selectOption('Refused');
  await expect.poll(() => rows.count()).toBe(1);
  await rows.click();
  const detail = page.getByRole('complementary', { name: 'Record' });
  await expectText(detail).toContain('Refused by the rule no-drops.');
  await expectText(detail).toContain('The rule matched because the tool is "drop_table".');
  expect(await detail.innerText()).not.toContain('mcp-tool-ok');
  await detail.getByText('The rules at the time').click();
  await expectText(detail).toContain('mcp_tool: drop_table');
  await expectAccessible(page);

  await page.getByLabel('Tool').selectOption('drop_table');
  await page.getByRole('searchbox').fill('customers');
  await page.getByText('Nothing matches').waitFor();
  await button(page, 'Clear').click();
  await rows.filter({ hasText: 'customers' }).click();
  await expectText(detail).toContain('Allowed by the default');
  await button(page, 'Make a rule from this').click();
  await expectAccessible(page);
  await button(page, 'Open in the editor').click();

  await expectText(page.getByRole('textbox')).toContain('deny-up-query');
  await button(page, 'Try on past calls').click();
  await page.getByText('2 of 3 calls would change').waitFor();
  await expectAccessible(page);
  expect(readFileSync(firewall.home.configFile, 'utf8')).not.toContain('deny-up-query');
  await button(page, 'Save').click();
  await page.getByText('Saved and in force').waitFor();
  expect(await call('query')).toContain('deny-up-query');
});

it('scrolls through a long log, and exports the search in each format', async () => {
  const { page, call } = await openScene('activity', { config });
  await call('oldest');
  await Promise.all(Array.from({ length: 230 }, (_, n) => call('query', { word: 'haystack', n })));
  await call('query', { word: 'needle' });
  const rows = rowsOn(page);
  await expectText(rows.first()).toContain('needle');
  expect(await rows.count()).toBeLessThan(50);

  await rows.first().hover();
  await expect
    .poll(() => page.mouse.wheel(0, 3000).then(() => rows.filter({ hasText: 'oldest' }).count()))
    .toBe(1);
  await call('newest');
  await button(page, 'Paused. Back to live').click();
  await expectText(rows.first()).toContain('newest');

  await page.getByRole('searchbox').fill('needle');
  const files = new Map<string, string>();
  for (const format of ['CSV', 'JSON Lines', 'Pomerium log', 'HTML report']) {
    await button(page, 'Export').click();
    await page.getByRole('radio', { name: format }).check();
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      button(page, 'Download').click(),
    ]);
    files.set(format, readFileSync(await download.path(), 'utf8'));
    await page.getByText('Exported 1 record.').waitFor();
    await button(page, 'Done').click();
  }
  expect(files.get('CSV')?.trim().split('\n')).toEqual([
    expect.stringContaining('decision'),
    expect.stringContaining('needle'),
  ]);
  expect(parseJsonLines(files.get('JSON Lines')!)).toMatchObject([
    { arguments: { word: 'needle' } },
  ]);
  expect(parseJsonLines(files.get('Pomerium log')!)).toMatchObject([{ 'mcp-tool': 'query' }]);
  expect(files.get('HTML report')).toMatch(/^<!doctype html>[^]*needle/i);
  await button(page, 'Export').click();
  await expectAccessible(page);
});

it('keeps markup from agents and servers as text on every page', async () => {
  const markup = '<img src=x onerror=alert(1)><b id=planted>';
  const name = `${markup}\u202e`;
  const tools = [{ name, description: markup, inputSchema: { type: 'object' } }];
  const { page, call } = await openScene('approvals', {
    script: { 'tools/list': () => ({ tools }) },
    // The pins would refuse such a tool before it reached the inbox.
    config: { policy: { default: 'ask' }, guards: { pins: 'off' } },
  });
  const expectOnlyText = async (least: number) => {
    const main = page.getByRole('main');
    await expectText(main).toSatisfy((text: string) => text.split(markup).length > least);
    expect(await main.innerText()).toContain('U+202E');
    expect(await page.content()).not.toContain('\u202e');
    expect(await main.locator('img, #planted').count()).toBe(0);
  };

  const answered = call(name, { [markup]: markup });
  await expectOnlyText(4);
  await page.getByRole('radio', { name: 'Always' }).check();
  await button(page, 'Allow always').click();
  await answered;
  await page.getByRole('link', { name: 'Standing grants (1)' }).click();
  await expectOnlyText(1);
  await goTo(page, 'Activity');
  await rowsOn(page).filter({ hasText: 'Approved' }).click();
  await expectOnlyText(5);
  await button(page, 'Make a rule from this').click();
  await button(page, 'Open in the editor').click();
  await page.getByText('In plain words').waitFor();
  await expectText(page.getByRole('textbox')).toMatch(/<b id=planted>(U\+|\\u)202E/i);
  expect(await page.locator('#planted').count()).toBe(0);
  await goTo(page, 'Servers');
  await expectOnlyText(2);
});

it('says how long the log is kept', async () => {
  const audit = { retention: { max_age: '90d', max_size: '2GB' } };
  const { page } = await openScene('activity', { config: { ...config, audit } });
  await expectText(page.getByText('The log is kept')).toContain('for 90 days and within 2 GB.');
  await expectAccessible(page);
});
