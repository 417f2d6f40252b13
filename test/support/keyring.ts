/** A real gnome-keyring on a bus of its own, which go when the test ends. */
import { execFile, spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished, vi } from 'vitest';
import { bareEnvironment, type Environment } from './firewall.js';
import { need, needPrivateKeychain } from './need.js';

const SECRETS = ['--dest=org.freedesktop.secrets', '/org/freedesktop/secrets'];
const BUS = ['--dest=org.freedesktop.DBus', '/org/freedesktop/DBus'];

/** Starts unlocked. Skips the test where there can be no such keyring. */
export async function startKeyring(): Promise<TestKeyring> {
  needPrivateKeychain();
  ['dbus-daemon', 'dbus-send', 'gnome-keyring-daemon', 'secret-tool'].forEach((tool) => need(tool));
  const keyring = new TestKeyring();
  onTestFinished(() => keyring.dispose());
  await keyring.start();
  return keyring;
}

export class TestKeyring {
  private readonly root = mkdtempSync(join(tmpdir(), 'mcpfw-keyring-'));
  readonly runtimeDirectory = join(this.root, 'run');
  /** For `startFirewall(config, { env })`. */
  readonly env: Environment = {
    DBUS_SESSION_BUS_ADDRESS: `unix:path=${this.runtimeDirectory}/bus`,
  };

  private readonly ownEnvironment = {
    ...bareEnvironment(this.root),
    ...this.env,
    XDG_RUNTIME_DIR: this.runtimeDirectory,
  };
  private readonly children = new Map<ChildProcessWithoutNullStreams, Promise<unknown>>();
  private service: ChildProcessWithoutNullStreams | undefined;
  private printed = '';

  async start(): Promise<void> {
    mkdirSync(this.runtimeDirectory, { mode: 0o700 });
    // It names no services, so the bus starts no prompt and no second keyring that could outlive us.
    const config = join(this.root, 'bus.conf');
    writeFileSync(
      config,
      `<busconfig>
        <type>session</type>
        <listen>${this.env.DBUS_SESSION_BUS_ADDRESS}</listen>
        <policy context="default">
          <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
        </policy>
      </busconfig>`,
    );
    this.spawn('dbus-daemon', [`--config-file=${config}`, '--nofork']);
    await this.waitUntilServed(false);
    await this.unlock();
  }

  /** Every stored value. A long one is there as a manifest and parts in base64. */
  async entries(): Promise<string[]> {
    const schema = ['xdg:schema', 'org.freedesktop.Secret.Generic'];
    const found = await this.run('secret-tool', ['search', '--all', ...schema]);
    return [...found.matchAll(/^secret = (.*?)\ncreated = /gms)].map(([, value]) => value ?? '');
  }

  /** Nobody can answer a prompt here, so it stays locked as if each prompt were cancelled. */
  async lock(): Promise<void> {
    const login = 'array:objpath:/org/freedesktop/secrets/collection/login';
    await this.send([...SECRETS, 'org.freedesktop.Secret.Service.Lock', login]);
  }

  /** From now on each call blocks, as it does while a prompt is on screen. */
  freeze(): void {
    this.service?.kill('SIGSTOP');
  }

  /** The processes that are connected to the bus, other than the keyring. */
  async clients(): Promise<number[]> {
    const names = await this.send([...BUS, 'org.freedesktop.DBus.ListNames']);
    const pids: number[] = [];
    for (const name of names.match(/(?<=string "):[\d.]+/g) ?? []) {
      const question = ['org.freedesktop.DBus.GetConnectionUnixProcessID', `string:${name}`];
      // The list includes the program that asked for it, which has left by now.
      const answer = await this.send([...BUS, ...question]).catch(() => '');
      pids.push(Number(/uint32 (\d+)/.exec(answer)?.[1]));
    }
    return pids.filter((pid) => pid > 0 && pid !== this.service?.pid);
  }

  /** Restarts the keyring with its password, as a new login would. */
  async unlock(): Promise<void> {
    await this.stopService();
    const flags = ['--foreground', '--unlock', '--components=secrets'];
    this.service = this.spawn('gnome-keyring-daemon', flags);
    this.service.stdin.end('password of the test keyring');
    await this.waitUntilServed(true);
  }

  /** Leaves a bus with no keyring on it. */
  async stopService(): Promise<void> {
    if (this.service) {
      await this.end(this.service);
      await this.waitUntilServed(false);
    }
  }

  /** Runs a program on this bus, and gives its output. */
  async run(program: string, args: string[]): Promise<string> {
    return (await promisify(execFile)(program, args, { env: this.ownEnvironment })).stdout;
  }

  async dispose(): Promise<void> {
    await Promise.all([...this.children.keys()].map((child) => this.end(child)));
    rmSync(this.root, { recursive: true, force: true, maxRetries: 10 });
  }

  private send(args: string[]): Promise<string> {
    return this.run('dbus-send', ['--session', '--print-reply', ...args]);
  }

  private async waitUntilServed(wanted: boolean): Promise<void> {
    const question = ['org.freedesktop.DBus.NameHasOwner', 'string:org.freedesktop.secrets'];
    await vi.waitFor(
      async () => {
        const answer = await this.send([...BUS, ...question]).catch(String);
        if (!answer.includes(`boolean ${wanted}`)) {
          throw new Error(`The test keyring is not ready: ${answer}\n${this.printed}`);
        }
      },
      { timeout: 30_000, interval: 20 },
    );
  }

  private spawn(program: string, args: string[]): ChildProcessWithoutNullStreams {
    const child = spawn(program, args, { env: this.ownEnvironment });
    child.stdin.on('error', () => undefined);
    child.stderr.on('data', (chunk) => (this.printed += chunk));
    this.children.set(child, once(child, 'exit').catch(String));
    return child;
  }

  private async end(child: ChildProcessWithoutNullStreams): Promise<void> {
    child.kill('SIGKILL');
    await this.children.get(child);
  }
}
