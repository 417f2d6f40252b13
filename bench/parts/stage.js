/** A scratch home, and the processes that a benchmark starts in it. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { makePolicy } from './policy.js';

export const fileAt = (path) => fileURLToPath(new URL(path, import.meta.url));
export const MAIN = fileAt('../../dist/cli/main.js');
export const ECHO = fileAt('echo-server.js');

/** Lends a stage to `work`, and clears it away afterwards. */
export async function withStage(work) {
  const stage = new Stage();
  try {
    return await work(stage);
  } finally {
    await stage.clear();
  }
}

class Stage {
  folder = mkdtempSync(join(tmpdir(), 'mcpfw-bench-'));
  home = join(this.folder, 'home');
  children = new Set();
  env = {
    PATH: process.env.PATH,
    SystemRoot: process.env.SystemRoot,
    HOME: this.folder,
    USERPROFILE: this.folder,
    MCP_FIREWALL_HOME: this.home,
    DBUS_SESSION_BUS_ADDRESS: 'disabled:',
  };

  /** Runs Node. What a peer logs goes nowhere, which is the cheapest for it. */
  spawn(args, stdio = ['pipe', 'pipe', 'ignore']) {
    const child = spawn(process.execPath, args, { cwd: this.folder, env: this.env, stdio });
    this.children.add(child.on('exit', () => this.children.delete(child)));
    return child;
  }

  /** Gives its URL. */
  async startEchoServer() {
    const [port] = await once(this.spawn([ECHO, 'http']).stdout, 'data');
    return `http://127.0.0.1:${Number(port)}/mcp`;
  }

  /** With 50 rules and the default guards, before an HTTP server `remote` and a stdio one `local`. `more` adds to the config. */
  async startFirewall(url, nodeOptions = [], { rules = [], ...more } = {}) {
    const servers = {
      remote: { url },
      local: { command: process.execPath, args: [ECHO, 'stdio'] },
      ...more.servers,
    };
    const config = { version: 1, port: 0, ...more, servers, ...makePolicy(50) };
    config.policy.rules.push(...rules);
    mkdirSync(this.home, { recursive: true });
    writeFileSync(join(this.home, 'config.yaml'), JSON.stringify(config));
    const daemon = this.spawn([...nodeOptions, MAIN, 'serve'], ['ignore', 'pipe', 'ignore', 'ipc']);
    await new Promise((resolve, reject) => {
      daemon.stdout.once('data', resolve);
      daemon.once('exit', () => reject(new Error('The daemon did not start.')));
    });
    const { port, controlKey } = JSON.parse(readFileSync(join(this.home, 'daemon.json'), 'utf8'));
    const token = this.command('agents', 'add', `bench-${daemon.pid}`).trim();
    return { daemon, origin: `http://127.0.0.1:${port}`, token, controlKey };
  }

  command(...args) {
    return execFileSync(process.execPath, [MAIN, ...args], {
      env: this.env,
      encoding: 'utf8',
      stdio: 'pipe',
    });
  }

  /** For a program that must be told its port. Gives its URL once it listens. */
  async startListener(argsFor) {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address();
    await once(probe.close(), 'close');
    const child = this.spawn(argsFor(String(port)), ['pipe', 'ignore', 'ignore']);
    while (!(await isListening(port))) {
      if (!this.children.has(child)) {
        throw new Error(`${child.spawnargs.join(' ')} has exited.`);
      }
      await sleep(50);
    }
    return `http://127.0.0.1:${port}/mcp`;
  }

  async end(child) {
    if (this.children.has(child)) {
      const timer = setTimeout(() => child.kill('SIGKILL'), 5000);
      child.kill();
      await once(child, 'exit');
      clearTimeout(timer);
    }
  }

  /** The last to start is the first to end, or a shim could start another daemon. */
  async clear() {
    for (const child of [...this.children].reverse()) {
      await this.end(child);
    }
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 10 });
  }
}

function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
