import { chmodSync, lstatSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { applySetupPlan } from '../../src/setup/apply.js';
import { planSetup } from '../../src/setup/plan.js';
import { undoSetup } from '../../src/setup/undo.js';
import { CODEX, CURSOR, GEMINI, Machine } from './machine.js';

const JSONC = `// Mine: café
{
\t"theme": 1.0, "big": 9007199254740993,
\t"mcpServers": {
\t\t"local": { // one
\t\t\t"command": "npx", // two
\t\t\t"args": [
\t\t\t\t"-y", /* three */ "a\\/b",
\t\t\t],
\t\t\t"timeout": 5000, // four
\t\t},
\t\t"remote": {
\t\t\t"headers": { "X-Team": "blue" },
\t\t\t// five
\t\t\t"url": "https://tracker.example/mcp" // six
\t\t},
\t\t"short": {"url":"https://short.example/mcp"},
\t},
}
`;

const TOML = `# Mine: café
big = 9007199254740993

[mcp_servers]
short = { url = "https://short.example/mcp", tool_timeout_sec = 5.0 } # one
dotted.command = 'C:\\bin\\x.exe'
dotted.env.MODE = "fast"

[mcp_servers.local] # two
command = "npx" # three
args = [
  "-y", # four
  'a/b',
]

# five
[mcp_servers."remote"]
url = "https://tracker.example/mcp"

[mcp_servers.local.env]
# six
MODE = "slow"

[mcp_servers.remote.tools.search]
approval_mode = "approve"`;

const SAVED: Record<string, (text: string) => Buffer> = {
  'UTF-8': (text) => Buffer.from(text),
  'a BOM and CRLF': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`),
  'mixed line endings': (text) => Buffer.from(text.replace('\n', '\r\n')),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

const NO_KEYCHAIN = {
  setSecret: () => Promise.reject(new Error('No keychain.')),
  removeSecret: () => Promise.reject(new Error('No keychain.')),
};

function planOf({ firewall, user, project }: Machine, withClaudeRules = false) {
  const { platform } = process;
  const environment = { userHome: user, project, env: firewall.env, platform };
  return planSetup({ home: firewall.home, environment, withClaudeRules });
}

describe.each([
  [GEMINI, JSONC],
  [CODEX, TOML],
])('%s', (path, text) => {
  it.each(Object.entries(SAVED))(
    'is adopted and given back when saved with %s',
    async (name, save) => {
      const machine = new Machine();
      const file = machine.write(path, save(text));
      await applySetupPlan(planOf(machine), NO_KEYCHAIN);

      expect(machine.servers).toMatchObject({
        local: { command: 'npx', args: ['-y', 'a/b'] },
        remote: { url: 'https://tracker.example/mcp' },
        short: { url: 'https://short.example/mcp' },
      });
      const bytes = readFileSync(file);
      expect(bytes.subarray(0, 16)).toEqual(save(text).subarray(0, 16));
      const written = new TextDecoder(name.startsWith('UTF-16') ? name : 'utf-8').decode(bytes);
      for (const kept of [
        'café',
        '9007199254740993',
        'one',
        'two',
        'three',
        'four',
        'five',
        'six',
      ]) {
        expect(written).toMatch(new RegExp(`\\b${kept}`));
      }
      expect(name.includes('CRLF') && /[^\r]\n/.test(written)).toBe(false);
      expect(planOf(machine)).toMatchObject({ changes: [], leftAlone: [] });

      await undoSetup(machine.firewall.home);
      expect(readFileSync(file)).toEqual(save(text));
    },
  );
});

describe("agents' files", () => {
  it('stay links, and keep their mode', async () => {
    const machine = new Machine();
    const real = machine.write('dotfiles/mcp.json', JSONC);
    chmodSync(real, 0o640);
    const { mode } = statSync(real);
    mkdirSync(join(machine.user, '.cursor'));
    symlinkSync(real, join(machine.user, CURSOR));
    await applySetupPlan(planOf(machine), NO_KEYCHAIN);

    expect(lstatSync(join(machine.user, CURSOR)).isSymbolicLink()).toBe(true);
    expect(statSync(real).mode).toBe(mode);
    expect(machine.json(real).mcpServers.local.args).toContain('stdio');
  });

  it('are passed over in a project that Claude Code knows and does not trust', () => {
    const machine = new Machine();
    const projects = Object.fromEntries(
      [true, false].map((hasTrustDialogAccepted) => {
        const name = hasTrustDialogAccepted ? 'ours' : 'foreign';
        machine.write(`${name}/.mcp.json`, { mcpServers: { [name]: { command: 'a' } } });
        return [join(machine.user, name), { hasTrustDialogAccepted }];
      }),
    );
    machine.write('.claude.json', { projects });
    const plan = JSON.stringify(planOf(machine));
    expect(plan).toContain('.mcp.json');
    expect(plan).not.toMatch(/foreign.{1,2}\.mcp\.json/);
  });

  it('may be empty', () => {
    const machine = new Machine();
    machine.write(CURSOR, '');
    machine.write(CODEX, '\n');
    machine.write(GEMINI, '// nothing yet\n');
    expect(planOf(machine)).toMatchObject({ changes: [], problems: [] });
  });

  it('are named with their line when broken, and hold up no other', async () => {
    const machine = new Machine();
    const broken = { [CURSOR]: '{\n"a": "hunter2"\n"b": 1 }', [CODEX]: 'a = 1\nb = "hunter2\n' };
    Object.entries(broken).forEach(([path, text]) => machine.write(path, text));
    machine.write(GEMINI, JSONC);
    const { code, stdout, stderr } = await machine.firewall.cli(['setup', '--yes']);

    expect(code).toBe(1);
    expect(stderr).toMatch(/mcp\.json:3:1: This is not JSON: comma expected/);
    expect(stderr).toMatch(/config\.toml:2:\d+: This is not TOML/);
    expect(stdout + stderr).not.toContain('hunter2');
    expect(Object.keys(broken).map((path) => machine.text(path))).toEqual(Object.values(broken));
    expect(machine.servers).toHaveProperty('local');
  });

  it('keep the edits made since, through an undo', async () => {
    const machine = new Machine();
    const mcpServers = {
      edited: { command: 'a', env: { MODE: 'x' }, timeout: 1 },
      removed: { command: 'b' },
      replaced: { command: 'c' },
    };
    machine.write(GEMINI, { mcpServers });
    machine.write('.claude/settings.json', { permissions: { deny: ['WebFetch'] } });
    await applySetupPlan(planOf(machine, true), NO_KEYCHAIN);

    const { edited } = machine.json(GEMINI).mcpServers;
    const later = { replaced: { command: 'new' }, added: { command: 'd' } };
    const env = { ...edited.env, DEBUG: '1' };
    const now = {
      theme: 'dark',
      mcpServers: {
        ...later,
        edited: { ...edited, args: [...edited.args, '/more'], env, timeout: 2 },
      },
    };
    machine.write(GEMINI, JSON.stringify(now));
    const { deny } = machine.json('.claude/settings.json').permissions;
    expect(deny).toContain('Bash(*mcp-firewall*)');
    machine.write('.claude/settings.json', { permissions: { deny: [...deny, 'Bash(rm *)'] } });
    await undoSetup(machine.firewall.home);

    expect(machine.json(GEMINI)).toEqual({
      theme: 'dark',
      mcpServers: {
        ...later,
        edited: { command: 'a', args: ['/more'], env: { MODE: 'x', DEBUG: '1' }, timeout: 2 },
      },
    });
    expect(machine.json('.claude/settings.json').permissions.deny).toEqual([
      'WebFetch',
      'Bash(rm *)',
    ]);
  });

  it('are all put back, with the config and the keychain, when a later one fails', async () => {
    const machine = new Machine();
    const { configFile } = machine.firewall.home;
    machine.write(CODEX, TOML);
    machine.write(CURSOR, { mcpServers: { keyed: { command: 'a', env: { API_KEY: 'hunter2' } } } });
    const config = machine.text(configFile);
    const stored = new Set<string>();
    const keychain = {
      async setSecret(name: string) {
        stored.add(name);
        machine.write(CURSOR, '{ "saved": "by Cursor meanwhile" }');
      },
      removeSecret: async (name: string) => void stored.delete(name),
    };

    await expect(applySetupPlan(planOf(machine), keychain)).rejects.toThrow(
      /mcp.json has changed since setup read it.*\nNothing was changed/,
    );
    expect([machine.text(CODEX), machine.text(configFile), stored.size]).toEqual([TOML, config, 0]);
    expect(machine.text(CURSOR)).toContain('meanwhile');
    expect(machine.state).not.toContain('records');
  });
});
