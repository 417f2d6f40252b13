import { appendFileSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startFirewall } from '../support/firewall.js';
import { startServer, toolsNamed } from '../support/scripted-server.js';
import { button, expectAccessible, expectText, openWindow } from './window.js';

async function openEditor(config: string) {
  const firewall = await startFirewall(config);
  const page = await openWindow(firewall, 'rules');
  const editor = page.getByRole('textbox', { name: 'Config file' });
  const file = firewall.home.configFile;
  const append = async (text: string) => {
    await editor.press('ControlOrMeta+End');
    await page.keyboard.insertText(text);
  };
  const save = async () => {
    await button(page, 'Save').click();
    await page.getByText('Saved and in force').waitFor();
  };
  const undo = async (times = 1) => {
    for (let done = 0; done < times; done += 1) {
      await editor.press('ControlOrMeta+z');
    }
  };
  const read = () => readFileSync(file, 'utf8');
  return { firewall, page, editor, file, append, save, undo, read };
}

it('marks a misspelt tool, names the server that it could not ask, and asks each once', async () => {
  const server = await startServer('http', { 'tools/list': () => toolsNamed('drop_table') });
  const down = { command: process.execPath, args: ['-e', ''] };
  const { page, append, save } = await openEditor(
    `servers: ${JSON.stringify({ up: server.config, down })}\n`,
  );
  const problems = page.getByRole('list', { name: 'Problems' });

  await append('policy: { deny: { and: [mcp_tool: drop_tabel] } }\n');
  await expectText(problems).toContain('"drop_tabel". Did you mean "drop_table"?');
  await expectText(problems).toMatch(/not checked for .*down/);
  await expectText(page.locator('.cm-lintRange-warning')).toContain('drop_tabel');
  await expectAccessible(page);

  await append('guards: { rate_limits: [{ calls: 1, per: 1m, server: upp }] }\n');
  await expectText(problems).toContain('no server named "upp"');
  await save();
  await expectText(page.getByRole('main')).toContain('Saved and in force, with 2 warnings');
  expect(server.methods.filter((method) => method === 'tools/list')).toHaveLength(1);
});

it('does not undo or redo a change that was made outside', async () => {
  const { firewall, page, editor, append, save, undo, read } = await openEditor('servers:\n');
  await append('# first\n');
  await save();
  expect((await firewall.cli(['servers', 'add', 'added', '--', 'some-command'])).code).toBe(0);
  await expectText(editor).toContain('some-command');

  await undo(3);
  await page.keyboard.press('ControlOrMeta+Shift+z');
  await undo(2);
  await append('# second\n');
  await save();
  expect(read()).toMatch(/some-command[^]*# second/);
});

it('does not undo the loading of a file that changed under a draft', async () => {
  const { page, editor, file, append, save, undo, read } = await openEditor('servers:\n');
  await append('# mine\n');
  appendFileSync(file, '# theirs\n');
  await page.getByText('The config file has changed').waitFor();
  await undo();
  await page.reload();
  await button(page, 'Load the file').click();
  await expectText(editor).toContain('# theirs');

  await undo(3);
  await append('# later\n');
  await save();
  expect(read()).toContain('# theirs\n# later');
});

it('does not undo an outside change that the user has also typed', async () => {
  const { page, file, append, save, undo, read } = await openEditor('servers:\n');
  await append('# the');
  appendFileSync(file, '# theirs\n');
  await page.getByText('The config file has changed').waitFor();
  await append('irs\n');
  await page.getByText('The config file has changed').waitFor({ state: 'detached' });

  await undo(3);
  await append('# later\n');
  await save();
  expect(read()).toContain('# theirs\n# later');
});

it('does not base what is typed during a save on a change that followed the save', async () => {
  const { page, file, append } = await openEditor('servers:\n');
  await append('# mine\n');
  // The reply is the file as it is after the reload, which another program may have changed.
  await page.route('**/api/config', async (route) => {
    if (route.request().method() !== 'PUT') {
      return route.continue();
    }
    await route.fetch();
    appendFileSync(file, '# theirs\n');
    await append('# meanwhile\n');
    return route.fulfill({ response: await route.fetch({ method: 'GET', postData: '' }) });
  });
  await button(page, 'Save').click();
  await page.getByText('The config file has changed').waitFor();
  expect(await button(page, 'Save').isDisabled()).toBe(true);
});

it("still undoes the user's own edit after it is saved", async () => {
  const { editor, append, save, undo, read } = await openEditor('servers:\n');
  await append('# mine\n');
  await save();
  await undo();
  await expectText(editor).not.toContain('# mine');
  await save();
  expect(read()).not.toContain('# mine');
});
