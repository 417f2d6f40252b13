import { spawn } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createClaudeCode } from '../support/claude-code.js';
import { outcomeOf } from '../support/firewall.js';
import { startKeyring } from '../support/keyring.js';
import { startServer } from '../support/scripted-server.js';
import type { Json } from '../support/transcript.js';
import { CODEX, Machine, MIRROR } from './machine.js';

const CODEX_SCRIPT = createRequire(import.meta.url).resolve('@openai/codex/bin/codex.js');
const KEY = 'correct-horse-battery';

function withClaude(env = {}) {
  const claude = createClaudeCode({ env });
  const machine = new Machine({ ...env, HOME: claude.env.HOME, USERPROFILE: claude.env.HOME });
  const setup = async (...args: string[]) => {
    const outcome = await machine.firewall.cli(['setup', ...args], { cwd: claude.project });
    expect(outcome).toMatchObject({ code: 0 });
    return outcome.stdout;
  };
  return { claude, machine, setup };
}

describe('setup, with the real agents', () => {
  it('adopts what they added, carries their calls, and gives the files back', async () => {
    const keyring = await startKeyring();
    const remote = await startServer('http');
    const { claude, machine, setup } = withClaude({ ...keyring.env, REMOTE_TOKEN: 'open-sesame' });
    const codex = async (...args: string[]) => {
      const options = { env: machine.firewall.env, cwd: claude.project };
      const child = spawn(process.execPath, [CODEX_SCRIPT, 'mcp', ...args], options);
      child.stdin.end();
      const outcome = await outcomeOf(child);
      expect(outcome).toMatchObject({ code: 0 });
      return outcome.stdout;
    };
    const mirror = ['--', process.execPath, MIRROR];
    const bearer = ['--header', 'Authorization: Bearer ${REMOTE_TOKEN}'];
    for (const words of [
      ['mirror', '--scope', 'user', '-e', `API_KEY=${KEY}`, ...mirror],
      ['near', ...mirror],
      ['ours', '--scope', 'project', ...mirror],
      ['--transport', 'http', 'remote', remote.url, '--scope', 'user', ...bearer],
    ]) {
      expect(await claude.cli(['mcp', 'add', ...words])).toMatchObject({ code: 0 });
    }
    await codex('add', 'mirror', '--env', `API_KEY=${KEY}`, ...mirror);
    await codex('add', 'remote', '--url', remote.url, '--bearer-token-env-var', 'REMOTE_TOKEN');
    // In a folder that the user has not trusted, `claude mcp list` tries no server of the user's.
    const settings = machine.json('.claude.json');
    Object.values<Json>(settings.projects).forEach((each) => (each.hasTrustDialogAccepted = true));
    machine.write('.claude.json', JSON.stringify(settings, null, 2));
    const files = ['.claude.json', CODEX, join(claude.project, '.mcp.json')];
    const read = () => files.map((file) => machine.text(file));
    const before = read();

    const printed = await setup('--yes');
    expect(Object.keys(machine.servers).sort()).toEqual(['mirror', 'near', 'ours', 'remote']);
    expect(await keyring.entries()).toContain(KEY);
    const adopted = read();
    expect(await setup('--yes')).toContain('Nothing to change.');
    expect(read()).toEqual(adopted);
    await setup('--undo', '--yes');
    expect(read()).toEqual(before);

    await setup('--yes');
    expect(read()).toEqual(adopted);
    const { stdout } = await claude.cli(['mcp', 'list']);
    for (const name of ['mirror', 'near', 'remote']) {
      expect(stdout).toMatch(new RegExp(`^${name}: .* stdio ${name} .*Connected`, 'm'));
    }
    const { results } = await claude.run({ name: 'mcp__mirror__mirror', input: {} });
    expect(Buffer.from(results[0]?.text ?? '', 'hex').toString()).toContain(KEY);
    expect(await machine.firewall.records('--tool', 'mirror')).toMatchObject([
      { agent: 'claude-code', server: 'mirror', decision: 'allow' },
    ]);
    const listed = JSON.parse(await codex('list', '--json'));
    expect(listed).toMatchObject([
      { name: 'mirror', transport: { type: 'stdio' } },
      { name: 'remote', transport: { type: 'stdio' } },
    ]);
    expect(await machine.mirror(listed[0].transport)).toMatchObject({ env: { API_KEY: KEY } });
    expect([printed, ...read(), machine.state].join()).not.toMatch(/correct-horse|open-sesame/);

    // Claude Code has saved notes of its own meanwhile, and they stay.
    const notes = { ...machine.json('.claude.json'), mcpServers: {}, projects: {} };
    await setup('--undo', '--yes');
    expect(read().slice(1)).toEqual(before.slice(1));
    expect(machine.json('.claude.json')).toMatchObject(notes);
    expect(machine.json('.claude.json').mcpServers).toEqual(JSON.parse(before[0] ?? '').mcpServers);
  });

  it("gives Claude Code rules that keep its own tools from the firewall's home", async () => {
    const { claude, machine, setup } = withClaude();
    const { configFile } = machine.firewall.home;
    const notes = join(claude.project, 'notes.txt');
    writeFileSync(notes, 'harmless');
    mkdirSync(join(machine.user, '.claude'));
    await claude.cli(['mcp', 'add', 'mirror', '--', process.execPath, MIRROR]);
    expect(await setup('--yes')).toContain('setup claude-code --claude-rules');

    await setup('claude-code', '--claude-rules', '--yes');
    const { results } = await claude.run(
      { name: 'Read', input: { file_path: notes } },
      { name: 'Read', input: { file_path: configFile } },
      { name: 'Bash', input: { command: 'mcp-firewall --version' } },
    );
    const denied = { isError: true, text: expect.stringMatching(/denied/) };
    expect(results).toMatchObject([{ isError: false }, denied, denied]);

    await setup('--undo', '--yes');
    expect(() => machine.text('.claude/settings.json')).toThrow('ENOENT');
  });
});
