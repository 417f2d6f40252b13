import { expect, it } from 'vitest';
import { startManaged } from '../support/managed.js';
import { startServer } from '../support/scripted-server.js';
import { button, connectClient, expectAccessible, expectText, goTo, openWindow } from './window.js';

it('shows what is managed, offers no standing grant for it, and says when the file is unusable', async () => {
  const server = await startServer('http');
  const managed = {
    organization: '<b>Example</b>',
    servers: { tracker: server.config },
    guards: { pins: 'deny' },
    approvals: { terminal: false },
    policy: [{ name: 'careful', ask: { and: [{ mcp_tool: 'echo' }] } }],
  };
  const own = { servers: { up: server.config }, policy: { default: 'allow' } };
  const { firewall, deliver } = await startManaged(managed, own);
  const [page, call] = await Promise.all([
    openWindow(firewall, 'company'),
    connectClient(firewall),
  ]);
  const main = page.getByRole('main');

  await expectText(main).toContain('Managed by <b>Example</b>');
  await expectText(main).toContain(`tracker: ${server.url}`);
  await expectText(main).toContain('Changed tools: at least deny.');
  await expectText(main).toContain('managed/careful');
  await expectAccessible(page);

  const result = call('echo');
  await goTo(page, 'Approvals');
  await expectText(main).toContain('Only this call');
  expect(await page.getByText('15 minutes').count()).toBe(0);
  await button(page, 'Allow once').click();
  expect(await result).toBe('ran echo');

  await deliver('policy: [');
  await page.getByRole('link', { name: 'See why' }).click();
  await expectText(main).toMatch(/Send this to your administrator.*managed\.yaml:1:/s);
});
