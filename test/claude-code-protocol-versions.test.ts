import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { createClaudeCode, type ClaudeCode } from './support/claude-code.js';
import { startFirewall, type TestFirewall } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';
import { TRANSPORTS, type TransportName } from './support/scripted-server.js';
import { STATELESS } from './support/stateless.js';

const FILESYSTEM_SERVER = createRequire(import.meta.url).resolve(
  '@modelcontextprotocol/server-filesystem/dist/index.js',
);
const FIXTURE = fileURLToPath(new URL('conformance/fixture/main.js', import.meta.url));

const config = {
  servers: {
    // It is given no folder, so it can read only what the agent names as its roots.
    files: { command: process.execPath, args: [FILESYSTEM_SERVER] },
    modern: { command: process.execPath, args: [FIXTURE, 'new'] },
  },
  policy: {
    default: 'allow',
    // An agent that opened a session would send this, and leave a refusal in the log.
    rules: [{ name: 'no-session', deny: { and: [{ mcp_method: 'notifications/initialized' }] } }],
  },
  limits: { list_wait_seconds: 30 },
};

async function add(
  claude: ClaudeCode,
  firewall: TestFirewall,
  token: string | undefined,
  server?: string,
): Promise<void> {
  const { command, args } = firewall.shimCommand(server);
  const target = token
    ? ['--transport', 'http', firewall.url(server), '--header', `Authorization: Bearer ${token}`]
    : ['-e', `MCP_FIREWALL_HOME=${firewall.home.directory}`, '--', command, ...args];
  expect(await claude.cli(['mcp', 'add', server ?? 'all', ...target])).toMatchObject({ code: 0 });
}

/** Over stdio, Claude Code tries the new era only when it is told to. */
function claudeOn(transport: TransportName, notes = 'Seville oranges') {
  const claude = createClaudeCode({
    env: transport === 'stdio' ? { MCP_PROTOCOL_NEGOTIATION: 'auto' } : {},
  });
  const path = join(claude.project, 'notes.txt');
  writeFileSync(path, notes);
  return { claude, path };
}

/** The log has no refusal, though a session leaves one. */
async function expectNoSession(firewall: TestFirewall): Promise<void> {
  expect(await firewall.records('--decision', 'deny')).toEqual([]);
  await connectAgent(firewall, 'stdio', 'modern');
  await expect
    .poll(() => firewall.records('--decision', 'deny'))
    .toMatchObject([{ rules: ['no-session'] }]);
  expect(await firewall.records('--server', 'modern')).toContainEqual(
    expect.objectContaining({ kind: 'handshake', detail: `Agreed on MCP ${STATELESS}.` }),
  );
}

test.for(TRANSPORTS)(
  'over %s, Claude Code speaks 2026-07-28 to a server of either era, alone and among all',
  async (transport) => {
    const firewall = await startFirewall(config);
    const token = transport === 'http' ? await firewall.addAgent('claude-code') : undefined;
    const { claude, path } = claudeOn(transport);
    for (const server of ['files', 'modern', undefined]) {
      await add(claude, firewall, token, server);
    }

    const { results } = await claude.run(
      { name: 'mcp__files__read_text_file', input: { path } },
      { name: 'mcp__all__files__read_text_file', input: { path } },
      { name: 'mcp__modern__test_simple_text', input: {} },
      { name: 'mcp__all__modern__test_simple_text', input: {} },
    );

    const read = { isError: false, text: expect.stringContaining(readFileSync(path, 'utf8')) };
    const said = { isError: false, text: expect.stringContaining('Plain text') };
    expect(results).toEqual([read, read, said, said]);
    await expectNoSession(firewall);
  },
);

test('two projects that share a token each have their own roots', async () => {
  const firewall = await startFirewall(config);
  const token = await firewall.addAgent('claude-code');
  const first = claudeOn('http', 'Seville oranges');
  const second = claudeOn('http', 'Gooseberries');
  const read = (path: string) => ({ name: 'mcp__files__read_text_file', input: { path } });
  await add(first.claude, firewall, token, 'files');
  await add(second.claude, firewall, token, 'files');

  for (const [own, other] of [
    [first, second],
    [second, first],
    [first, second],
  ] as const) {
    const { results } = await own.claude.run(read(own.path), read(other.path));
    expect(results).toEqual([
      { isError: false, text: expect.stringContaining(readFileSync(own.path, 'utf8')) },
      { isError: true, text: expect.stringContaining('Access denied') },
    ]);
  }
  expect(await firewall.records('--decision', 'deny')).toEqual([]);
});
