import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { VERSION } from '../src/platform/home/version.js';
import { createFirewall, MAIN, parseJsonLines, startFirewall } from './support/firewall.js';
import { startServer, textResult, toolsNamed, type Script } from './support/scripted-server.js';

const policy = {
  default: 'allow',
  rules: [{ name: 'no-drops', deny: { and: [{ mcp_tool: 'drop' }] } }],
};

/** No daemon runs yet: the commands start one. */
async function behindFirewall(script?: Script, guards?: object) {
  const server = await startServer('stdio', script);
  return { server, firewall: createFirewall({ servers: { demo: server.config }, policy, guards }) };
}

async function modulesLoadedBy(args: string[]): Promise<string[]> {
  const hook = new URL('fixtures/list-modules.js', import.meta.url).href;
  const firewall = createFirewall(undefined, { env: { NODE_OPTIONS: `--import=${hook}` } });
  await firewall.cli(args);
  return readFileSync(join(firewall.directory, 'modules.txt'), 'utf8').trim().split('\n');
}

describe('the command', () => {
  test.skipIf(process.platform === 'win32')('is built as an executable', () => {
    expect(statSync(MAIN).mode & 0o100).not.toBe(0);
    expect(readFileSync(MAIN, 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/);
  });

  test('gives its version and help without touching the home', async () => {
    const firewall = createFirewall();
    expect((await firewall.cli(['--version'])).stdout).toBe(`${VERSION}\n`);
    expect((await firewall.cli(['stdio', '--help'])).stdout).toContain('--agent');
    expect(existsSync(firewall.home.directory)).toBe(false);
  });

  test.each([
    ['--version', []],
    ['--help', []],
    ['statsu', []],
    ['schema --help', ['schema']],
    ['help schema', ['schema']],
  ])('loads for "%s" the files of these commands alone: %j', async (line, commands) => {
    const loaded = await modulesLoadedBy(line.split(' '));

    expect(loaded.flatMap((url) => /\/dist\/cli\/(\w+)\.js$/.exec(url)?.[1] ?? [])).toEqual([
      'main',
      'program',
      ...commands,
    ]);
  });

  test.each(['--version', '--help'])('loads no library but commander for %s', async (flag) => {
    const loaded = await modulesLoadedBy([flag]);
    const libraries = loaded.flatMap((url) => /.*\/node_modules\/([^/]+)/.exec(url)?.[1] ?? []);

    expect(new Set(libraries)).toEqual(new Set(['commander']));
    expect(loaded.filter((url) => /\/dist\/(?!cli\/|platform\/)/.test(url))).toEqual([]);
  });

  test('lists each command as its own file defines it', async () => {
    const firewall = createFirewall();
    const { stdout } = await firewall.cli(['--help']);

    for (const [, name = ''] of stdout.matchAll(/^ {2}(?!help)([a-z]+)/gm)) {
      // A name after --help loads that command, and the program's help is still what is printed.
      expect((await firewall.cli(['--help', name])).stdout, name).toBe(stdout);
    }
  });

  test('has each of its commands in the manual', async () => {
    const { stdout } = await createFirewall().cli(['--help']);
    const commands = Array.from(stdout.matchAll(/^ {2}(?!help)([a-z]+)/gm), ([, name]) => name);
    const manual = readFileSync(new URL('../docs/commands.md', import.meta.url), 'utf8');
    expect(commands).toContain('serve');
    expect(commands.filter((name) => !manual.includes(`| \`${name}`))).toEqual([]);
  });

  test('suggests the command that was meant', async () => {
    const { code, stderr } = await createFirewall().cli(['statsu']);
    expect(code).toBe(1);
    expect(stderr).toContain('Did you mean status?');
  });
});

describe('status and stop', () => {
  test('status reports on a running daemon, without its keys', async () => {
    const server = await startServer('http');
    const firewall = await startFirewall({ servers: { demo: server.config } });
    const { pid, port, controlKey, agentKey } = firewall.address;

    const json = (await firewall.cli(['status', '--json'])).stdout;
    const text = (await firewall.cli(['status'])).stdout;

    expect(parseJsonLines(json)).toMatchObject([{ pid, port, servers: [{ name: 'demo' }] }]);
    expect(text).toMatch(new RegExp(`pid ${pid}.*:${port}/mcp.*demo`, 's'));
    expect([controlKey, agentKey].filter((key) => (json + text).includes(key))).toEqual([]);
  });

  test('with no daemon, status fails and stop has nothing to do', async () => {
    const firewall = createFirewall();
    expect(await firewall.cli(['status', '--json'])).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('mcp-firewall serve'),
    });
    expect(await firewall.cli(['stop'])).toMatchObject({
      code: 0,
      stdout: 'The daemon is not running.\n',
    });
  });
});

describe('servers', () => {
  test('add makes a config, and writes each form of server into it', async () => {
    const firewall = createFirewall();
    const url = 'https://tracker.example/mcp';
    const additions = [
      ['local', '--env', 'A=b=c', '--env', 'D=', '--cwd', 'sub', '--', 'npx', '-y', '--env', '1'],
      ['script', '--', './server'],
      ['remote', '--url', url, '--header', 'X-Key: ${KEY}'],
      ['bare', url],
    ];
    for (const words of additions) {
      expect(await firewall.cli(['servers', 'add', ...words])).toMatchObject({ code: 0 });
    }
    expect(parse(readFileSync(firewall.home.configFile, 'utf8')).servers).toEqual({
      local: {
        command: 'npx',
        args: ['-y', '--env', '1'],
        env: { A: 'b=c', D: '' },
        cwd: join(firewall.directory, 'sub'),
      },
      script: { command: join(firewall.directory, 'server') },
      remote: { url, headers: { 'X-Key': '${KEY}' } },
      bare: { url },
    });
  });

  test.for([
    [['a'], 'Say how to reach'],
    [['a', 'npx', '-y', 'server'], 'Put -- before the command'],
    [['a', '--env', 'hunter2', '--', 'node'], 'NAME=VALUE'],
    [['a', 'https://a.example', '--header', 'hunter2'], 'Name: value'],
    [['a', '--header', 'A: hunter2', '--', 'node'], '--header is for'],
    [['a', '--url', 'https://a.example', '--', 'node'], 'takes no command'],
    [['a', 'ftp://a.example/hunter2'], 'http://'],
    [['not a name', '--', 'node'], 'name'],
  ] as const)('add %j fails, quotes no value and leaves no config', async ([words, advice]) => {
    const firewall = createFirewall();
    const { code, stderr } = await firewall.cli(['servers', 'add', ...words]);
    expect(code).toBe(1);
    expect(stderr).toContain(advice);
    expect(stderr).not.toContain('hunter2');
    expect(existsSync(firewall.home.configFile)).toBe(false);
  });

  test('a running daemon follows add and remove at once, and comments stay', async () => {
    const server = await startServer('http');
    const firewall = await startFirewall('# Mine.\npolicy:\n  default: allow # for now\n');

    await firewall.cli(['servers', 'add', 'demo', server.url]);
    expect(await firewall.cli(['call', 'demo', 'echo'])).toMatchObject({ code: 0 });
    await firewall.cli(['servers', 'remove', 'demo']);
    expect(await firewall.cli(['call', 'demo', 'echo'])).toMatchObject({ code: 1 });

    expect(readFileSync(firewall.home.configFile, 'utf8')).toMatch(/# Mine\..*# for now/s);
  });

  test('list needs no daemon, and shows nothing that could be a secret', async () => {
    const firewall = createFirewall({
      servers: {
        npm: { command: 'npx', args: ['-y', '@a/b', 'hunter2'], env: { KEY: 'hunter2' } },
        own: { command: 'server', args: ['hunter2'] },
        query: { url: 'https://a.example/mcp?key=hunter2', headers: { 'X-Key': 'hunter2' } },
        path: { url: 'https://a.example/s/hunter2/mcp' },
        variable: { url: '${URL:-https://a.example/hunter2}' },
      },
    });
    const table = await firewall.cli(['servers', 'list']);
    const json = await firewall.cli(['servers', 'list', '--json']);

    expect(parseJsonLines(json.stdout)).toEqual(
      [
        { name: 'npm', transport: 'stdio', target: 'npx -y @a/b …', env: ['KEY'] },
        { name: 'own', transport: 'stdio', target: 'server …', env: [] },
        { name: 'query', transport: 'http', target: 'https://a.example/mcp?…', headers: ['X-Key'] },
        { name: 'path', transport: 'http', target: 'https://a.example/…', headers: [] },
        { name: 'variable', transport: 'http', target: '…', headers: [] },
      ].map((server) => ({ ...server, connected: true, signIn: 'none', agents: [] })),
    );
    expect(table.stdout).toContain('npx -y @a/b');
    expect(table.stdout).not.toContain('hunter2');
    expect(existsSync(firewall.home.addressFile)).toBe(false);
  });
});

describe('tools', () => {
  test('lists every page, without the denied tools', async () => {
    const { firewall } = await behindFirewall({
      'tools/list': ({ params }) =>
        params?.cursor ? toolsNamed('last') : { ...toolsNamed('first', 'drop'), nextCursor: '2' },
    });
    const { stdout } = await firewall.cli(['tools', 'demo', '--json']);
    expect(parseJsonLines(stdout)).toMatchObject([{ name: 'first' }, { name: 'last' }]);
  });

  test("keeps a server's escape codes from the terminal", async () => {
    const tools = [{ name: 'echo', description: 'Says \u001b[2Jit' }];
    // The pins would withhold such a tool altogether.
    const { firewall } = await behindFirewall({ 'tools/list': () => ({ tools }) }, { pins: 'off' });
    expect((await firewall.cli(['tools', 'demo'])).stdout).toMatch(/echo +Says \\u001b\[2Jit/);
  });

  test('names a server that is not in the config', async () => {
    const { firewall } = await behindFirewall();
    const { code, stderr } = await firewall.cli(['tools', 'nowhere']);
    expect(code).toBe(1);
    expect(stderr).toContain('"nowhere"');
  });
});

describe('call', () => {
  test('keeps every digit both ways, and is logged as the agent cli', async () => {
    const result = '{"content":[],"structuredContent":{"id":9007199254740993}}';
    const { server, firewall } = await behindFirewall({ 'tools/call': () => result });

    const input = '{\r\n"id":12345678901234567890}\n';
    const outcome = await firewall.cli(['call', 'demo', 'echo', '-'], { input });

    expect(outcome).toEqual({ code: 0, stdout: `${result}\n`, stderr: '' });
    expect(server.all('tools/call')[0].text).toContain('"id":12345678901234567890');
    expect(await firewall.records('--tool', 'echo')).toMatchObject([{ agent: 'cli' }]);
  });

  test('fails with the rule that refused it', async () => {
    const { server, firewall } = await behindFirewall();
    const outcome = await firewall.cli(['call', 'demo', 'drop', '{}']);
    expect(outcome).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining('no-drops') });
    expect(server.methods).not.toContain('tools/call');
  });

  test("fails with a tool's own error", async () => {
    const { firewall } = await behindFirewall({
      'tools/call': () => ({ ...textResult('No such \u001b[2Jrow'), isError: true }),
    });
    const outcome = await firewall.cli(['call', 'demo', 'echo']);
    expect(outcome).toEqual({ code: 1, stdout: '', stderr: 'No such \\u001b[2Jrow\n' });
  });

  test('answers a server that asks something first', async () => {
    const { firewall } = await behindFirewall({
      'tools/call': async (_, { ask }) => {
        const [ping, roots] = [await ask('ping'), await ask('roots/list')];
        return textResult(`${JSON.stringify(ping.result)} ${roots.error.code}`);
      },
    });
    expect((await firewall.cli(['call', 'demo', 'echo'])).stdout).toContain('{} -32601');
  });

  test('fails, rather than waits, when the daemon dies under it', async () => {
    const { server, firewall } = await behindFirewall({ 'tools/call': () => undefined });
    await firewall.start();
    const outcome = firewall.cli(['call', 'demo', 'echo']);
    await server.waitFor('tools/call');
    await firewall.kill();
    expect(await outcome).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('closed the connection'),
    });
  });

  test.for(['{path: 1}', '[]', '{},"name":"drop"'])('refuses %s as arguments', async (json) => {
    const { code, stderr } = await createFirewall({}).cli(['call', 'demo', 'echo', json]);
    expect(code).toBe(1);
    expect(stderr).toContain('must be a JSON object');
  });
});
