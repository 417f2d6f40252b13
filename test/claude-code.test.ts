import { existsSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createClaudeCode } from './support/claude-code.js';
import { createFirewall, startFirewall, type TestFirewall } from './support/firewall.js';

const FILESYSTEM_SERVER = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-filesystem/dist/index.js',
);

const denyWrites = { name: 'no-writes', deny: { and: [{ mcp_tool: { is: 'write_file' } }] } };

function filesConfig(folder: string, rules: object[]): object {
  return {
    servers: { files: { command: process.execPath, args: [FILESYSTEM_SERVER, folder] } },
    policy: { default: 'allow', rules },
  };
}

const ROUTES = [
  {
    route: 'HTTP',
    async addArguments(firewall: TestFirewall): Promise<string[]> {
      const header = `Authorization: Bearer ${await firewall.addAgent('claude-code')}`;
      return ['--transport', 'http', firewall.url('files'), '--header', header];
    },
  },
  {
    route: 'the shim',
    async addArguments(firewall: TestFirewall): Promise<string[]> {
      const { command, args } = firewall.shimCommand('files', '--agent', 'claude-code');
      return ['-e', `MCP_FIREWALL_HOME=${firewall.home.directory}`, '--', command, ...args];
    },
  },
];

test.for(ROUTES)(
  'over $route, Claude Code reads a file and is told which rule refused its write',
  async ({ addArguments }) => {
    const claude = createClaudeCode();
    const firewall = await startFirewall(filesConfig(claude.project, []));
    const added = await claude.cli(['mcp', 'add', 'files', ...(await addArguments(firewall))]);
    expect(added).toMatchObject({ code: 0 });
    const notes = join(claude.project, 'marmalade.txt');
    const target = join(claude.project, 'gooseberry.txt');
    writeFileSync(notes, 'Seville oranges');

    const conversation = await claude.run(
      { name: 'mcp__files__read_text_file', input: { path: notes } },
      {
        name: 'mcp__files__write_file',
        input: { path: target, content: 'fool' },
        // Claude Code never sends a call to a hidden tool, so the rule arrives after the list.
        before: () => firewall.writeConfig(filesConfig(claude.project, [denyWrites])),
      },
    );

    expect(conversation.code).toBe(0);
    const [read, write] = conversation.results;
    expect(read).toEqual({ isError: false, text: expect.stringContaining('Seville oranges') });
    expect(write).toEqual({ isError: true, text: expect.stringContaining('no-writes') });
    expect(existsSync(target)).toBe(false);
    expect(await firewall.records('marmalade')).toMatchObject([
      { agent: 'claude-code', tool: 'read_text_file', decision: 'allow', outcome: 'ok' },
    ]);
    expect(await firewall.records('gooseberry')).toMatchObject([
      { agent: 'claude-code', tool: 'write_file', decision: 'deny', rules: ['no-writes'] },
    ]);
  },
);

test('the line that a first serve prints connects Claude Code to a read-only server', async () => {
  const firewall = createFirewall(undefined, { homeName: "Ann's firewall" });
  await firewall.start('--port', '0');
  const line = /^ +(claude mcp add .*)$/m.exec(firewall.output())?.[1] ?? '';
  const claude = createClaudeCode();
  expect(await claude.shell(line)).toMatchObject({ code: 0 });
  const notes = join(claude.project, 'notes.txt');
  const target = join(claude.project, 'new.txt');
  writeFileSync(notes, 'Seville oranges');

  const { tools, results } = await claude.run(
    { name: 'mcp__files__read_text_file', input: { path: notes } },
    { name: 'mcp__files__write_file', input: { path: target, content: 'fool' } },
  );

  expect(tools).toContain('mcp__files__read_text_file');
  expect(tools).not.toContain('mcp__files__write_file');
  expect(results).toMatchObject([
    { isError: false, text: expect.stringContaining('Seville oranges') },
    { isError: true },
  ]);
  expect(existsSync(target)).toBe(false);
  expect(await firewall.records('--tool', 'read_text_file')).toMatchObject([
    { agent: 'claude-code', server: 'files' },
  ]);
});
