/** Runs the suite's client scenarios, whose mock servers wait until a test plays the client. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { vi } from 'vitest';
import { bareEnvironment } from '../support/firewall.js';
import { SAVED, suiteCommand, type Check, type Revision } from './suite.js';

const NEVER_MS = 3_600_000;
const TIMESTAMP = /-\d{4}-\d\d-\d\dT[\d-]+Z$/;

export interface Scenario {
  readonly name: string;
  readonly url: string;
  /** What a user would have been given beforehand. */
  readonly context: {
    readonly client_id?: string;
    readonly client_secret?: string;
    readonly private_key_pem?: string;
    readonly idp_client_id?: string;
    readonly idp_id_token?: string;
    readonly idp_token_endpoint?: string;
    readonly toolCalls?: object[];
  };
}

export class ClientSuite {
  private readonly output = mkdtempSync(join(tmpdir(), 'mcpfw-conformance-'));
  private readonly desk = createServer((socket) => this.receive(socket));
  private readonly waiting = new Map<string, { scenario: Scenario; socket: Socket }>();
  private readonly results = new Map<string, string>();
  private isClosing = false;
  private exited: Promise<unknown> | undefined;
  private ending: string | undefined;

  async start(revision: Revision): Promise<void> {
    await once(this.desk.listen(0, '127.0.0.1'), 'listening');
    const { port } = this.desk.address() as AddressInfo;
    const { node, entry } = suiteCommand();
    const preload = new URL('loopback-only.js', import.meta.url).href;
    const options = ['--requirements', revision, '--timeout', String(NEVER_MS), '-o', this.output];
    const suite = spawn(
      node,
      ['--import', preload, entry, 'client', '--command', 'node hand-over.js', ...options],
      {
        cwd: fileURLToPath(new URL('.', import.meta.url)),
        env: { ...bareEnvironment(this.output), CONFORMANCE_PORT: String(port) },
        stdio: ['ignore', 'ignore', 'pipe'],
      },
    );
    let stderr = '';
    createInterface(suite.stderr).on('line', (line) => {
      stderr += `${line}\n`;
      const folder = SAVED.exec(line)?.[1];
      if (folder) {
        const name = relative(this.output, folder).replaceAll('\\', '/').replace(TIMESTAMP, '');
        this.results.set(name, join(folder, 'checks.json'));
      }
    });
    this.exited = once(suite, 'close').then(() => (this.ending = stderr));
  }

  /** Gives the suite's verdict on what `client` did to the scenario's servers. */
  async play(name: string, client: (scenario: Scenario) => Promise<void>): Promise<Check[]> {
    const { scenario, socket } = await this.until(() => this.waiting.get(name));
    await client(scenario).finally(() => socket.end());
    return JSON.parse(readFileSync(await this.until(() => this.results.get(name)), 'utf8'));
  }

  /** The suite ends by itself once its clients have, so none of them is left behind. */
  async close(): Promise<void> {
    this.isClosing = true;
    this.waiting.forEach(({ socket }) => socket.end());
    await this.exited;
    this.desk.close();
    rmSync(this.output, { recursive: true, force: true, maxRetries: 10 });
  }

  private receive(socket: Socket): void {
    createInterface(socket).once('line', (line) => {
      const scenario: Scenario = JSON.parse(line);
      this.waiting.set(scenario.name, { scenario, socket });
      if (this.isClosing) {
        socket.end();
      }
    });
  }

  private until<T>(find: () => T | undefined): Promise<T> {
    const look = (): T | undefined => {
      if (find() === undefined && this.ending !== undefined) {
        throw new Error(`The suite has ended:\n${this.ending}`);
      }
      return find();
    };
    return vi.waitUntil(look, { timeout: 60_000, interval: 5 }) as Promise<T>;
  }
}
