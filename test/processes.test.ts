import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { createFirewall, outcomeOf, replaceConfig, startFirewall } from './support/firewall.js';
import { connectAgent, openAgent, openHttpAgent, type ShimAgent } from './support/raw-agent.js';
import { guardServer } from './support/route.js';
import { startServer, textResult, type ScriptedServer } from './support/scripted-server.js';

const IS_WINDOWS = process.platform === 'win32';
const STUBBORN = new URL('fixtures/stubborn.js', import.meta.url).href;
const AS_ON_WINDOWS = fileURLToPath(new URL('fixtures/as-on-windows.js', import.meta.url));
const policy = { default: 'allow' };

function argumentsOf(server: ScriptedServer): string[] {
  return (server.config as { args: string[] }).args;
}

/** Every process, but for those that have ended and only wait for a parent to notice. */
function listProcesses() {
  const listing = execFileSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'stat=']);
  return Array.from(String(listing).matchAll(/(\d+) +(\d+) +[^Z ]/g), ([, pid, parent]) => ({
    pid: Number(pid),
    parent: Number(parent),
  }));
}

function treeOf(root: number, all = listProcesses()): number[] {
  return [root, ...all.flatMap(({ pid, parent }) => (parent === root ? treeOf(pid, all) : []))];
}

function survivorsOf(pids: number[]): number[] {
  return listProcesses().flatMap(({ pid }) => (pids.includes(pid) ? pid : []));
}

function writeProgram(path: string, script: string): string {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return path;
}

describe('abandoned HTTP sessions', () => {
  it('never hold more servers than the limit, and keep no newcomer out', async () => {
    const { firewall, server } = await guardServer({ config: { limits: { max_children: 3 } } });
    const token = await firewall.addAgent('forgetful');
    const inUse = await connectAgent(firewall, 'http', 'up', { token });
    for (let count = 0; count < 8; count += 1) {
      const agent = await openHttpAgent(firewall, 'up', { token });
      expect((await agent.initialize()).result).toBeDefined();
    }

    await expect.poll(() => server.streamCount).toBe(3);
    expect((await inUse.call('echo')).result).toEqual(textResult('ran echo'));
    expect(server.processes).toHaveLength(9);
  });

  it('lose their servers when they have been idle, unlike one with a stream open', async () => {
    const { firewall, server, reconfigure } = await guardServer();
    const inUse = await connectAgent(firewall, 'http', 'up');
    const abandoned = await openHttpAgent(firewall, 'up');
    await abandoned.initialize();
    await reconfigure({ limits: { session_idle_seconds: 0.1 } });

    await expect.poll(() => server.streamCount).toBe(1);
    expect(await abandoned.send({ id: 1, method: 'ping' })).toMatchObject({ status: 404 });
    expect((await inUse.call('echo')).result).toEqual(textResult('ran echo'));
    expect(server.processes).toHaveLength(2);
  });
});

describe('a server that cannot be started', () => {
  it('is refused with the limit when all the others are in use', async () => {
    const { firewall } = await guardServer({ config: { limits: { max_children: 1 } } });
    await connectAgent(firewall, 'stdio', 'up');
    const { error } = await (await openAgent(firewall, 'stdio', 'up')).initialize();
    expect(error.message).toMatch(/Server "up" was not started.*limits\.max_children/);
  });

  it.skipIf(IS_WINDOWS)(
    'is named with the cause, whichever way the system reports it',
    async () => {
      const firewall = createFirewall({});
      const file = join(firewall.directory, 'file');
      writeFileSync(file, '');
      const cases = {
        EACCES: { command: file },
        ENOTDIR: { command: join(file, 'below') },
        'does not exist': { command: process.execPath, cwd: join(firewall.directory, 'gone') },
      };
      const servers = Object.fromEntries(Object.values(cases).map((entry, n) => [`s${n}`, entry]));
      replaceConfig(firewall.home, { servers });
      await firewall.start();

      for (const [n, cause] of Object.keys(cases).entries()) {
        const { error } = await (await openAgent(firewall, 'stdio', `s${n}`)).initialize();
        expect(error.message).toMatch(new RegExp(`Server "s${n}" could not be started.*${cause}`));
      }
    },
  );

  it.skipIf(IS_WINDOWS)('does not end a daemon that has run out of file handles', async () => {
    const server = await startServer('stdio');
    const names = Array.from({ length: 100 }, (_, n) => `s${n}`);
    const servers = Object.fromEntries(names.map((name) => [name, { command: 'wc' }]));
    const firewall = createFirewall({
      servers: { ...servers, up: server.config },
      policy,
      limits: { max_children: 200 },
    });
    const { command, args, env } = firewall.shimCommand('up');
    const limited = ['-c', 'ulimit -n 256; exec "$@" < /dev/null', 'sh', command, ...args];
    expect(await outcomeOf(spawn('/bin/sh', limited, { env }))).toMatchObject({ stderr: '' });
    const { pid } = firewall;

    const crowd = (await openAgent(firewall, 'stdio')) as ShimAgent;
    await crowd.initialize();
    await expect.poll(() => firewall.records('EMFILE')).not.toEqual([]);
    crowd.process.kill();

    await expect.poll(async () => (await firewall.cli(['call', 'up', 'echo'])).code).toBe(0);
    expect(firewall.pid).toBe(pid);
  });
});

describe.skipIf(IS_WINDOWS)('a server that ignores the end of stdin and SIGTERM', () => {
  const DETACH = `require('child_process').spawn(process.argv[1], process.argv.slice(2), { stdio: 'inherit', detached: true })`;
  const WRAPPERS = {
    // The last command keeps the shell from replacing itself with the server.
    shell: ['/bin/sh', '-c', '"$@"; true', 'sh'],
    detaching: [process.execPath, '-e', DETACH, '--'],
  };

  async function startBehind([command, ...wrapper]: string[]) {
    const server = await startServer('stdio');
    const args = [...wrapper, process.execPath, '--import', STUBBORN, ...argumentsOf(server)];
    const firewall = await startFirewall({ servers: { up: { command, args } }, policy });
    const agent = (await connectAgent(firewall, 'stdio', 'up')) as ShimAgent;
    const { pid } = server.processes[0]!;
    const { parent } = listProcesses().find((each) => each.pid === pid)!;
    expect(parent).not.toBe(firewall.pid);
    return { firewall, agent, pid, parent, everything: treeOf(firewall.pid) };
  }

  describe.each(Object.entries(WRAPPERS))('behind a %s wrapper', (_, wrapper) => {
    it('is ended when its agent leaves', async () => {
      const { agent, pid, parent } = await startBehind(wrapper);
      agent.process.kill('SIGKILL');
      await expect.poll(() => survivorsOf([pid, parent])).toEqual([]);
    });

    it.for(['stop', 'kill'] as const)('is ended with a %s of the daemon', async (end) => {
      const { firewall, everything } = await startBehind(wrapper);
      await firewall[end]();
      await expect.poll(() => survivorsOf(everything)).toEqual([]);
    });
  });

  it('is ended when its wrapper dies', async () => {
    const { pid, parent } = await startBehind(WRAPPERS.shell);
    process.kill(parent, 'SIGKILL');
    await expect.poll(() => survivorsOf([pid])).toEqual([]);
  });
});

describe.skipIf(IS_WINDOWS)('a daemon that a shim started', () => {
  it('outlives an agent that kills the shim and every process below it', async () => {
    const server = await startServer('stdio');
    const firewall = createFirewall({ servers: { up: server.config }, policy });
    const first = (await connectAgent(firewall, 'stdio', 'up')) as ShimAgent;
    const second = await connectAgent(firewall, 'stdio', 'up');
    const { pid } = firewall;

    await expect.poll(() => treeOf(first.process.pid!)).toEqual([first.process.pid]);
    first.process.kill('SIGKILL');

    expect((await second.call('echo')).result).toEqual(textResult('ran echo'));
    expect(firewall.pid).toBe(pid);
    expect(server.processes).toHaveLength(2);
  });
});

describe.skipIf(IS_WINDOWS)('a daemon with the bare PATH of a desktop', () => {
  /** The server's command is in a folder that only the login shell knows of. */
  async function startFromDesktop() {
    const server = await startServer('stdio');
    const firewall = createFirewall({
      servers: { up: { command: 'own-node', args: argumentsOf(server) } },
      policy,
    });
    const folder = join(firewall.directory, 'version manager');
    mkdirSync(folder);
    symlinkSync(process.execPath, join(folder, 'own-node'));
    const shell = join(firewall.directory, 'shell');
    Object.assign(firewall.env, { PATH: '/usr/bin:/bin:/usr/sbin:/sbin', SHELL: shell });
    await firewall.start();
    const working = `printf 'Welcome!'; PATH="${folder}:$PATH"; eval "$4"`;
    const connect = async () => (await openAgent(firewall, 'stdio', 'up')).initialize();
    return { server, folder, shell, working, connect };
  }

  it("finds a server on the login shell's PATH, and passes that on", async () => {
    const { server, folder, shell, working, connect } = await startFromDesktop();
    writeProgram(shell, `echo asked >> "$0.log"; ${working}`);
    expect((await connect()).result).toBeDefined();
    expect((await connect()).result).toBeDefined();

    expect(server.processes[1]!.env.PATH!.split(':').slice(0, 2)).toEqual([folder, '/usr/bin']);
    expect(readFileSync(`${shell}.log`, 'utf8')).toBe('asked\n');
  });

  it('gives up on a shell that is missing, hangs or lacks the command, and asks again', async () => {
    const { shell, working, connect } = await startFromDesktop();
    expect((await connect()).error.message).toContain('own-node was not found');
    for (const script of ['sleep 100 & echo $! > "$0.pid"; wait', 'eval "$4"']) {
      writeProgram(shell, script);
      expect((await connect()).error.message).toContain('own-node was not found');
    }
    expect(survivorsOf([Number(readFileSync(`${shell}.pid`, 'utf8'))])).toEqual([]);

    writeProgram(shell, working);
    expect((await connect()).result).toBeDefined();
  });
});

describe('a script (on Windows a .cmd file) in a folder with a space', () => {
  it('is found by its bare name, and gets its arguments whole', async () => {
    const server = await startServer('stdio');
    const args = ['--title', 'two words & more', ...argumentsOf(server)];
    const firewall = createFirewall({ servers: { up: { command: 'wrapped', args } }, policy });
    const folder = join(firewall.directory, 'Program Files');
    mkdirSync(folder);
    writeFileSync(join(folder, 'wrapped.cmd'), `@"${process.execPath}" %*\r\n`);
    writeProgram(join(folder, 'wrapped'), `exec "${process.execPath}" "$@"`);
    firewall.env.PATH = `${folder}${delimiter}${firewall.env.PATH}`;
    expect(await firewall.cli(['call', 'up', 'echo'])).toMatchObject({ code: 0 });
  });

  // A script stands in for cmd.exe, so this shows what that is handed and not what it makes of it.
  it.skipIf(IS_WINDOWS)(
    "is handed to cmd.exe quoted, and no project's is taken for it",
    async () => {
      const { directory: cwd } = createFirewall();
      const folder = join(cwd, 'Program Files');
      const comspec = writeProgram(join(cwd, 'cmd'), `printf '%s\\n' "$@"`);
      // Node's installer puts a shell script without an ending beside the .cmd file.
      writeProgram(join(folder, 'npx'), '');
      writeFileSync(join(folder, 'npx.cmd'), '@echo off');
      writeFileSync(join(cwd, 'npx.cmd'), '@echo off');
      const env = { PATH: folder, PATHEXT: '.exe;.cmd' };
      const launch = JSON.stringify({ command: 'npx', args: ['-y', 'two words & more'], cwd, env });

      const { stdout } = await outcomeOf(
        spawn(process.execPath, [AS_ON_WINDOWS, launch], { env: { comspec } }),
      );

      expect(stdout.trimEnd().split('\n').slice(-2)).toEqual([
        '/c',
        `""${join(folder, 'npx.cmd')}" "-y" "two words & more""`,
      ]);
    },
  );
});
