/** Runs the built firewall as a user would, in a home of its own that goes when the test ends. */
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { stringify } from 'yaml';
import { stopDaemon } from '../../src/cli/daemon/lifecycle.js';
import { ControlClient } from '../../src/control/client.js';
import { readDaemonAddress, type DaemonAddress } from '../../src/platform/home/address.js';
import { ensureHome, locateHome, type HomePaths } from '../../src/platform/home/home.js';

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export type Environment = Record<string, string>;

/** An object gets `version: 1` and `port: 0` unless it has its own. Text gets only the port. */
export type TestConfig = object | string;

export interface FirewallOptions {
  readonly env?: Environment;
  /** The name of the home's folder, for a test of awkward paths. */
  readonly homeName?: string;
}

export interface Outcome {
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export type LogRecord = Record<string, unknown>;

/** A firewall whose daemon runs in the foreground. */
export async function startFirewall(
  config: TestConfig,
  options?: FirewallOptions,
): Promise<TestFirewall> {
  const firewall = createFirewall(config, options);
  await firewall.start();
  return firewall;
}

/** A firewall with no daemon yet. Without a config, its home does not exist either. */
export function createFirewall(config?: TestConfig, options: FirewallOptions = {}): TestFirewall {
  const firewall = new TestFirewall(options);
  onTestFinished(() => firewall.dispose());
  if (config !== undefined) {
    replaceConfig(firewall.home, config);
  }
  return firewall;
}

export class TestFirewall {
  readonly home: HomePaths;
  readonly env: Environment;
  /** An empty scratch folder, and the working directory of every command. */
  readonly directory: string;

  private readonly root = realpathSync.native(mkdtempSync(join(tmpdir(), 'mcpfw-')));
  private readonly children = new Map<ChildProcessWithoutNullStreams, Promise<unknown>>();
  private daemon: ChildProcessWithoutNullStreams | undefined;
  private printed = '';

  constructor({ env, homeName = 'home' }: FirewallOptions) {
    const user = join(this.root, 'user');
    this.directory = join(this.root, 'scratch');
    mkdirSync(user);
    mkdirSync(this.directory);
    this.env = { ...bareEnvironment(user), MCP_FIREWALL_HOME: join(this.root, homeName), ...env };
    this.home = locateHome(this.env);
  }

  get address(): DaemonAddress {
    const address = readDaemonAddress(this.home);
    if (!address) {
      throw new Error(`No daemon runs. The last one printed:\n${this.printed}`);
    }
    return address;
  }

  get pid(): number {
    return this.address.pid;
  }

  get port(): number {
    const { port } = this.address;
    if (port === undefined) {
      throw new Error('The daemon has no HTTP endpoint.');
    }
    return port;
  }

  url(server?: string): string {
    return `http://127.0.0.1:${this.port}/mcp${server === undefined ? '' : `/${server}`}`;
  }

  /** All that the daemons begun by `start` have printed. */
  output(): string {
    return this.printed;
  }

  spawn(args: string[], { cwd = this.directory } = {}): ChildProcessWithoutNullStreams {
    const child = spawn(process.execPath, [MAIN, ...args], { cwd, env: this.env });
    // A command may exit without reading its input.
    child.stdin.on('error', () => undefined);
    this.children.set(child, once(child, 'exit'));
    return child;
  }

  cli(args: string[], options: { input?: string | Buffer; cwd?: string } = {}): Promise<Outcome> {
    const child = this.spawn(args, options);
    child.stdin.end(options.input);
    return outcomeOf(child);
  }

  /** How an agent would start the shim. */
  shimCommand(
    server?: string,
    ...flags: string[]
  ): { command: string; args: string[]; env: Environment } {
    const args = [MAIN, 'stdio', ...(server === undefined ? [] : [server]), ...flags];
    return { command: process.execPath, args, env: this.env };
  }

  /** Gives the new agent's token. */
  async addAgent(name: string, ...flags: string[]): Promise<string> {
    return (await this.succeed(['agents', 'add', name, ...flags])).trim();
  }

  /** What `log --json` finds, newest first. */
  async records(...logArgs: string[]): Promise<LogRecord[]> {
    return parseJsonLines(await this.succeed(['log', '--json', ...logArgs]));
  }

  /** Resolves once a running daemon has loaded the config, or has rejected it. */
  async writeConfig(config: TestConfig): Promise<void> {
    replaceConfig(this.home, config);
    await new ControlClient(this.home).reload();
  }

  /** Runs `serve`, and resolves when it has said that it is ready. */
  async start(...flags: string[]): Promise<void> {
    const daemon = this.spawn(['serve', ...flags]);
    for (const stream of [daemon.stdout, daemon.stderr]) {
      stream.setEncoding('utf8').on('data', (chunk: string) => (this.printed += chunk));
    }
    await new Promise((resolve, reject) => {
      daemon.stdout.once('data', resolve);
      daemon.once('close', () => reject(new Error(`The daemon ended:\n${this.printed}`)));
    });
    this.daemon = daemon;
  }

  async stop(): Promise<void> {
    await this.succeed(['stop']);
  }

  /** Ends the daemon as a crash would. */
  async kill(): Promise<void> {
    const { pid } = this.address;
    process.kill(pid, 'SIGKILL');
    await vi.waitUntil(() => !isAlive(pid), { timeout: 30_000, interval: 10 });
  }

  async dispose(): Promise<void> {
    // Shims go first, or one could start another daemon.
    await this.end([...this.children.keys()].filter((child) => child !== this.daemon));
    try {
      // A daemon in the background is no child of ours, and writes to the home until it has exited.
      await stopDaemon(this.home);
    } finally {
      await this.end([...this.children.keys()]);
      rmSync(this.root, { recursive: true, force: true, maxRetries: 10 });
    }
  }

  private async end(children: ChildProcessWithoutNullStreams[]): Promise<void> {
    children.forEach((child) => child.kill('SIGKILL'));
    await Promise.allSettled(children.map((child) => this.children.get(child)));
  }

  private async succeed(args: string[]): Promise<string> {
    const { code, stdout, stderr } = await this.cli(args);
    if (code !== 0) {
      throw new Error(`mcp-firewall ${args.join(' ')} exited with ${code}:\n${stderr}`);
    }
    return stdout;
  }
}

/** The least that a program needs, with nothing that leads to this machine's own settings. */
export function bareEnvironment(userDirectory: string): Environment {
  const { PATH = '', SystemRoot = '', ComSpec = '', PATHEXT = '' } = process.env;
  const common = {
    PATH: dirname(process.execPath) + delimiter + PATH,
    HOME: userDirectory,
    // Keeps `setup` and `doctor` from the managed files of this machine's own agents.
    MCP_FIREWALL_MANAGED_ROOT: userDirectory,
  };
  const windows = { USERPROFILE: userDirectory, TEMP: tmpdir(), SystemRoot, ComSpec, PATHEXT };
  // With no bus named, the daemon would look for this user's own, and so find their keyring.
  const unix = { DBUS_SESSION_BUS_ADDRESS: 'disabled:' };
  return { ...common, ...(process.platform === 'win32' ? windows : unix) };
}

export async function outcomeOf(child: ChildProcessWithoutNullStreams): Promise<Outcome> {
  const [stdout, stderr] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { code: child.exitCode, stdout, stderr };
}

export function parseJsonLines(lines: string): Record<string, unknown>[] {
  return lines
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Replaces the config by a rename, as editors do, and tells nobody. */
export function replaceConfig(home: HomePaths, config: TestConfig): void {
  ensureHome(home);
  const draft = `${home.configFile}.draft`;
  writeFileSync(draft, configText(config), { mode: 0o600 });
  renameSync(draft, home.configFile);
}

function configText(config: TestConfig): string {
  if (typeof config !== 'string') {
    return stringify({ version: 1, port: 0, ...config }, { aliasDuplicateObjects: false });
  }
  // The port goes last so that errors name the lines that the test wrote.
  return /^port:|"port"/m.test(config) ? config : `${config.trimEnd()}\nport: 0\n`;
}
