import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { claudeDesktopAdapter } from '../../src/setup/agents/claude-desktop.js';
import { appSettingsFolder } from '../../src/setup/environment.js';
import { control } from '../support/control.js';
import { MAIN } from '../support/firewall.js';
import { startKeyring } from '../support/keyring.js';
import { need } from '../support/need.js';
import { atTerminal } from '../support/terminal.js';
import { CODEX, CURSOR, GEMINI, Machine, MIRROR } from './machine.js';

const mirror = { command: process.execPath, args: [MIRROR] };
const keyed = (API_KEY: string) => ({ ...mirror, env: { API_KEY } });

describe('setup', () => {
  it('changes nothing in a dry run, or with nobody to ask, and shows no secret', async () => {
    const machine = new Machine({}, null);
    const before = JSON.stringify({ other: 'hunter3', mcpServers: { one: keyed('hunter2') } });
    machine.write(CURSOR, before);

    const diff = await machine.setup('--dry-run');
    expect(diff).toContain('- "env": {"API_KEY":"<secret>"}');
    expect(diff).toContain('+      API_KEY: ${secret:one.API_KEY}');
    expect(diff).not.toContain('hunter');
    expect(await machine.firewall.cli(['setup'])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('Moves to the keychain: one.API_KEY'),
      stderr: expect.stringContaining('add --yes'),
    });
    expect(machine.text(CURSOR)).toBe(before);
    expect(existsSync(machine.firewall.home.directory)).toBe(false);
  });

  it('asks at a terminal, and writes a config that asks about what is not read-only', async () => {
    const machine = new Machine({}, null);
    const { home } = machine.firewall;
    machine.write(CURSOR, { mcpServers: { remote: { url: 'https://tracker.example/mcp' } } });
    const answer = (word: string) =>
      atTerminal(machine.firewall, ['setup'], { input: `${word}\n`, cwd: machine.project });

    expect(await answer('')).toContain('Nothing was changed.');
    expect(existsSync(home.directory)).toBe(false);
    expect(await answer('y')).toMatch(/mcp-firewall login remote[^]*Restart Cursor/);
    expect(parse(machine.text(home.configFile)).policy).toMatchObject({
      default: 'ask',
      rules: [{ allow: { and: [{ 'mcp_annotation/readOnlyHint': true }] } }],
    });
  });

  it('gives one server one name and two servers two, over several runs', async () => {
    const machine = new Machine((await startKeyring()).env);
    const { user: userHome, firewall } = machine;
    const settings = appSettingsFolder({ userHome, env: {}, platform: process.platform });
    const desktop = join(settings, 'Claude', 'claude_desktop_config.json');
    const code = join(settings, 'Code', 'User', 'mcp.json');
    const own = { timeout: 9000, includeTools: ['mirror'] };
    machine.write(desktop, { mcpServers: { 'My Notes': keyed('first-key') } });
    machine.write(CURSOR, { mcpServers: { 'My Notes': keyed('second-key') } });
    machine.write(GEMINI, { mcpServers: { 'My Notes': { ...keyed('second-key'), ...own } } });
    machine.write(code, { servers: { 'My Notes': { type: 'stdio', ...keyed('first-key') } } });

    await machine.setup('claude-desktop', '--yes');
    expect(machine.text(CURSOR)).toContain('second-key');
    await machine.setup('--yes');

    expect(Object.keys(machine.servers)).toEqual(['My-Notes', 'My-Notes-cursor']);
    const entry = machine.json(GEMINI).mcpServers['My Notes'];
    expect(entry).toMatchObject(own);
    expect((await machine.mirror(entry)).env.API_KEY).toBe('second-key');
    expect((await machine.mirror(machine.json(code).servers['My Notes'])).env.API_KEY).toBe(
      'first-key',
    );
    expect(machine.state).not.toMatch(/first-key|second-key/);

    await firewall.stop();
    expect(await machine.setup('cursor', '--undo', '--dry-run')).not.toContain('second-key');
    await machine.setup('cursor', '--undo', '--yes');
    expect(machine.text(CURSOR)).toContain('second-key');
    expect(machine.text(GEMINI)).not.toContain('second-key');
  });

  it("keeps the values of variables, and a project's folder", async () => {
    const machine = new Machine((await startKeyring()).env);
    await machine.firewall.start();
    Object.assign(machine.firewall.env, { REGION: 'north', MY_TOKEN: 'hunter2' });
    const args = [MIRROR, '${workspaceFolder}/data', 'x-${env:MY_TOKEN}', '$${env:MY_TOKEN}'];
    const inProject = join(machine.project, CURSOR);
    machine.write(inProject, { mcpServers: { near: { ...mirror, args } } });
    machine.write(GEMINI, {
      mcpServers: { far: { ...mirror, env: { A: '$REGION', B: '${UNSET:-south}', C: 'pa$word' } } },
    });
    machine.write(
      CODEX,
      `[mcp_servers.plain]\ncommand = "x"\nargs = ['\${A}']\nenv_vars = ["REGION"]`,
    );
    await machine.setup('--yes');

    expect(await machine.mirror(machine.json(inProject).mcpServers.near)).toMatchObject({
      cwd: machine.project,
      args: [`${machine.project}/data`, 'x-hunter2', '$hunter2'],
    });
    expect(await machine.mirror(machine.json(GEMINI).mcpServers.far)).toMatchObject({
      cwd: machine.user,
      env: { A: 'north', B: 'south', C: 'pa$word' },
    });
    expect(machine.servers.plain).toEqual({
      command: 'x',
      args: ['$${A}'],
      env: { REGION: 'north' },
    });
    expect(machine.state).not.toContain('hunter2');
  });

  it('leaves alone what it cannot adopt safely, and says what to do', async () => {
    const machine = new Machine();
    const git = (...args: string[]) =>
      execFileSync(need('git'), args, {
        cwd: machine.project,
        env: machine.firewall.env,
        stdio: 'ignore',
      });
    const files = [
      machine.write(join(machine.project, '.mcp.json'), { mcpServers: { shared: mirror } }),
      machine.write(CODEX, '[mcp_servers.listed]\ncommand = "x"\n'),
      machine.write(CURSOR, {
        mcpServers: {
          keyed: keyed('hunter2'),
          unset: keyed('${env:NOT_SET}'),
          asked: keyed('${input:key}'),
          socket: { url: 'ws://socket.example' },
          off: { ...mirror, disabled: true },
        },
      }),
    ];
    machine.write(join(machine.managed, 'etc/codex/requirements.toml'), '[mcp_servers]\n');
    git('init');
    git('add', '.mcp.json');
    const before = files.map((file) => machine.text(file));

    const printed = await machine.setup('--yes');
    expect(printed).toMatch(/shared\n.*shared through git.*\n.*claude mcp add --scope local/);
    expect(printed).toMatch(/listed\n.*requirements.toml says which servers/);
    expect(printed).toMatch(/keyed\n.*no keychain to hold it/);
    expect(printed).toMatch(/unset\n.*NOT_SET, which is not set here/);
    expect(printed).toMatch(/asked\n.*only the editor knows/);
    expect(printed).toMatch(/socket\n.*must start with http/);
    expect(files.map((file) => machine.text(file))).toEqual(before);
    expect(machine.servers).toBeUndefined();
  });

  it("writes a command that outlives npx's cache, and repairs one that is gone", async () => {
    const machine = new Machine();
    const root = dirname(dirname(dirname(MAIN)));
    const cache = join(machine.user, '.npm', '_npx');
    const installed = join(cache, '1a2b', 'node_modules', 'mcp-firewall');
    for (const name of ['dist', 'package.json']) {
      cpSync(join(root, name), join(installed, name), { recursive: true });
    }
    const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    for (const name of Object.keys(dependencies)) {
      mkdirSync(dirname(join(installed, '..', name)), { recursive: true });
      symlinkSync(join(root, 'node_modules', name), join(installed, '..', name), 'junction');
    }
    const before = machine.text(machine.write(CURSOR, { mcpServers: { one: mirror } }));
    const args = [join(installed, 'dist', 'cli', 'main.js'), 'setup', '--yes'];
    execFileSync(process.execPath, args, { env: machine.firewall.env, cwd: machine.project });
    rmSync(cache, { recursive: true });

    const entry = () => machine.json(CURSOR).mcpServers.one;
    expect(entry().args[0]).toContain(machine.firewall.home.directory);
    expect(await machine.mirror(entry())).toMatchObject({ args: [] });

    await machine.firewall.stop();
    rmSync(join(machine.firewall.home.directory, 'runtime'), { recursive: true });
    expect(await machine.setup('--yes')).toContain('command that they run no longer exists');
    expect(entry().args).toEqual([MAIN, 'stdio', 'one', '--agent', 'cursor']);
    await machine.setup('--undo', '--yes');
    expect(machine.text(CURSOR)).toBe(before);
  });

  it('prefers the file that a packaged Claude Desktop reads on Windows', () => {
    const machine = new Machine();
    const file = 'Claude/claude_desktop_config.json';
    const places = () =>
      claudeDesktopAdapter.locations({
        userHome: machine.user,
        env: {},
        platform: 'win32',
      });
    const usual = machine.write(`AppData/Roaming/${file}`, {});
    expect(places()).toMatchObject([{ file: usual }]);
    const packaged = machine.write(
      `AppData/Local/Packages/Claude_x/LocalCache/Roaming/${file}`,
      {},
    );
    expect(places()).toMatchObject([{ file: packaged }]);
  });

  it('applies through the control API only the plan that was shown', async () => {
    const machine = new Machine((await startKeyring()).env);
    const { firewall } = machine;
    await firewall.start();
    machine.write(CURSOR, { mcpServers: { one: keyed('hunter2') } });
    const stale = await control(firewall, 'POST /setup/plan', {});
    machine.write(GEMINI, { mcpServers: { two: mirror } });
    expect(await control(firewall, 'POST /setup/apply', stale.body)).toMatchObject({ status: 409 });

    const plan = await control(firewall, 'POST /setup/plan', {});
    const applied = await control(firewall, 'POST /setup/apply', plan.body);
    expect(applied.body.adopted).toMatchObject([{ secrets: ['one.API_KEY'] }, { server: 'two' }]);
    expect((await machine.mirror(machine.json(CURSOR).mcpServers.one)).env.API_KEY).toBe('hunter2');
    expect(JSON.stringify([plan, applied]) + firewall.output()).not.toContain('hunter2');
  });
});
