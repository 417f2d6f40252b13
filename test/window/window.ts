/** The window in Chromium, before a real daemon, with the SDK's client as the agent. */
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';
import axe from 'axe-core';
import type { Locator, Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { openPage } from '../support/browser.js';
import type { TestFirewall } from '../support/firewall.js';
import { guardServer, type RouteOptions } from '../support/route.js';

export const ASKING = {
  policy: { rules: [{ name: 'careful', ask: { and: [{ accept: true }] } }] },
  identity: { email: 'dev@example.com' },
  approvals: { hold_seconds: 80 },
};

/** An empty tab. The test fails if a script in it throws, or breaks the CSP. */
export async function openTab(): Promise<Page> {
  const page = await openPage({ locale: 'en-US', reducedMotion: 'reduce' });
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => {
    if (message.text().includes('Content Security Policy')) {
      faults.push(message.text());
    }
  });
  onTestFinished(() => expect(faults).toEqual([]));
  return page;
}

export async function linkOf(firewall: TestFirewall): Promise<string> {
  return (await firewall.cli(['ui', '--no-browser'])).stdout.trim();
}

export async function openWindow(firewall: TestFirewall, name?: string): Promise<Page> {
  const [page, link] = await Promise.all([openTab(), linkOf(firewall)]);
  await page.goto(name ? `${link}&page=${name}` : link);
  return page;
}

/** Gives the way to call a tool, which resolves with the result's text. */
export async function connectClient(firewall: TestFirewall, server = 'up') {
  const client = new Client({ name: 'sdk-client', version: '1' });
  const command = firewall.shimCommand(server, '--agent', 'coder');
  await client.connect(new StdioClientTransport({ ...command, cwd: firewall.directory }));
  onTestFinished(() => client.close());
  return async (name: string, values: Record<string, unknown> = {}, signal?: AbortSignal) => {
    const result = await client.callTool({ name, arguments: values }, undefined, { signal });
    const [first] = (result as CallToolResult).content;
    return first?.type === 'text' ? first.text : '';
  };
}

/** A scripted server named `up`, an agent connected to it, and the window on a page. */
export async function openScene(name: string, options: RouteOptions = {}) {
  const guarded = await guardServer({ to: 'http', ...options });
  const [page, call] = await Promise.all([
    openWindow(guarded.firewall, name),
    connectClient(guarded.firewall),
  ]);
  return { ...guarded, page, call };
}

export function button(within: Page | Locator, name: string | RegExp): Locator {
  return within.getByRole('button', { name, exact: true });
}

export function goTo(page: Page, title: string): Promise<void> {
  return page.getByRole('navigation', { name: 'Pages' }).getByRole('link', { name: title }).click();
}

export function expectText(locator: Locator) {
  return expect.poll(async () => (await locator.allInnerTexts()).join('\n'));
}

/** Runs axe on what is shown, in both themes. */
export async function expectAccessible(page: Page): Promise<void> {
  if (!(await page.evaluate('"axe" in globalThis'))) {
    await page.evaluate(axe.source);
  }
  for (const colorScheme of ['dark', 'light'] as const) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate<axe.AxeResults>(
      'axe.run({ resultTypes: ["violations"] })',
    );
    const found = violations.flatMap(({ id, nodes }) =>
      nodes.map(({ html, failureSummary }) => `${colorScheme} ${id}: ${html} ${failureSummary}`),
    );
    expect(found).toEqual([]);
  }
}
