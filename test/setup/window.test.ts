import { expect, it } from 'vitest';
import { startKeyring } from '../support/keyring.js';
import { button, expectAccessible, expectText, openWindow } from '../window/window.js';
import { CURSOR, Machine } from './machine.js';

it('shows the plan on the first-run page, and applies it', async () => {
  const machine = new Machine((await startKeyring()).env);
  const keyed = { command: 'notes', env: { API_KEY: 'hunter2' } };
  machine.write('.claude.json', { mcpServers: { '<b>notes': keyed } });
  machine.write(CURSOR, { mcpServers: { unset: { command: '${env:NOT_SET}' } } });
  await machine.firewall.start();
  const page = await openWindow(machine.firewall, 'start');
  const dialog = page.getByRole('dialog');

  await button(page, "Adopt your agents' servers").click();
  await expectText(dialog).toMatch(/<b>notes[^]*b-notes\.API_KEY[^]*Left alone[^]*NOT_SET/);
  await dialog.getByRole('checkbox').check();
  await dialog.getByText('Show the changes').click();
  await expectText(dialog).toContain('Bash(*mcp-firewall*)');
  expect(await page.content()).not.toContain('hunter2');
  await expectAccessible(page);

  await button(dialog, 'Apply').click();
  await expectText(dialog).toContain('Restart Claude Code.');
  await button(dialog, 'Done').click();
  await page.getByRole('link', { name: 'b-notes' }).waitFor();
  expect(machine.json('.claude.json').mcpServers['<b>notes'].args).toContain('b-notes');
  expect(machine.text('.claude/settings.json')).toContain('Bash(*mcp-firewall*)');
});
