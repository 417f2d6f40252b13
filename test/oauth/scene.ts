/** One daemon for a file of tests, and for each test a provider and a server of its own. */
import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { ControlClient } from '../../src/control/client.js';
import { outcomeOf, replaceConfig, TestFirewall, type Outcome } from '../support/firewall.js';
import { connectAgent, openAgent, ShimAgent, type RawAgent } from '../support/raw-agent.js';
import type { TransportName } from '../support/scripted-server.js';
import type { Era } from '../support/stateless.js';
import type { Json, Received } from '../support/transcript.js';
import { MockProvider } from './mock-provider.js';
import { ProtectedServer } from './protected-server.js';
import { tracesOf } from './traces.js';

/** Keeps the tests off the fixed port of a configured client, which may be in use. */
export const ANY_PORT = 'http://127.0.0.1:0/callback';

const COMMON = { keychain: 'file', policy: { default: 'allow' } };
const CLOCK = new URL('movable-clock.js', import.meta.url).href;

interface Stage {
  firewall: TestFirewall;
  token: string;
  minutesAhead: number;
}

/** Gives the function that sets a scene. No scene may leave a trace of a secret. */
export function shareDaemon(): (era?: Era) => Promise<Scene> {
  let stage: Stage;
  let count = 0;
  beforeAll(async () => {
    const firewall = new TestFirewall({
      env: { MCP_FIREWALL_PASSPHRASE: 'for these tests alone' },
    });
    const clock = join(firewall.directory, 'clock');
    writeFileSync(clock, '0');
    Object.assign(firewall.env, { NODE_OPTIONS: `--import=${CLOCK}`, TEST_CLOCK: clock });
    replaceConfig(firewall.home, COMMON);
    stage = { firewall, token: '', minutesAhead: 0 };
    await firewall.start();
    stage.token = await firewall.addAgent('tester');
  });
  afterAll(() => stage.firewall.dispose());

  return async (era) => {
    const provider = await MockProvider.start();
    const server = await ProtectedServer.start(
      provider.url,
      (token) => provider.consentTo(token),
      era,
    );
    const scene = new Scene(stage, `tracker-${(count += 1)}`, provider, server);
    onTestFinished(async () => {
      // The daemon lets go of the server while that still has its port.
      await stage.firewall.writeConfig(COMMON);
      expect(tracesOf(provider.secrets, stage.firewall, scene.told)).toEqual([]);
    });
    await scene.configure();
    return scene;
  };
}

export class Scene {
  readonly firewall: TestFirewall;
  readonly control: ControlClient;
  /** The agents, and what the person has been shown. */
  readonly told: (RawAgent | string)[] = [];

  constructor(
    private readonly stage: Stage,
    readonly name: string,
    readonly provider: MockProvider,
    readonly server: ProtectedServer,
  ) {
    this.firewall = stage.firewall;
    this.control = new ControlClient(stage.firewall.home);
  }

  get agentToken(): string {
    return this.stage.token;
  }

  /** What an agent must be told when a person has to sign in. */
  get howToSignIn(): string {
    return `mcp-firewall login ${this.name}`;
  }

  configure(entry: object = {}, others: object = {}): Promise<void> {
    const servers = { [this.name]: { url: this.server.url, ...entry }, ...others };
    return this.firewall.writeConfig({ ...COMMON, servers });
  }

  /** Registers a client with the provider by hand, and gives its settings. */
  async registerClient(redirectUris?: string[]): Promise<object> {
    const secret = this.provider.newSecret();
    this.provider.clients.set('my app', { secret, redirectUris });
    await this.cli(['secrets', 'set', this.name], secret);
    return {
      client_id: 'my app',
      client_secret: `\${secret:${this.name}}`,
      redirect_uri: ANY_PORT,
    };
  }

  async cli(args: string[], input?: string): Promise<Outcome> {
    const outcome = await this.firewall.cli(args, { input });
    this.told.push(outcome.stdout, outcome.stderr);
    return outcome;
  }

  /** Gives the address that the person is to visit. */
  async startLogin(name = this.name): Promise<string> {
    return (await this.control.startLogin(name)).url ?? '';
  }

  /** Visits it as a person who consents, and gives the page at which they arrive. */
  async visit(url: string | URL): Promise<string> {
    const page = await (await fetch(url)).text();
    this.told.push(page);
    return page;
  }

  /** Rejects with what the command would print. */
  async login(name = this.name): Promise<void> {
    const page = await this.visit(await this.startLogin(name));
    expect(page).toContain('MCP Firewall');
    await this.control.awaitLogin(name).catch((error: Error) => {
      this.told.push(error.message);
      throw error;
    });
  }

  /** An agent of this server, whose session is open. */
  connect(transport: TransportName = 'http', server: string | null = this.name): Promise<RawAgent> {
    return this.add(
      connectAgent(this.firewall, transport, server ?? undefined, { token: this.agentToken }),
    );
  }

  /** One that has sent nothing yet. */
  open(transport: TransportName = 'http'): Promise<RawAgent> {
    return this.add(openAgent(this.firewall, transport, this.name, { token: this.agentToken }));
  }

  /** Signs in, and gives an agent once the server has accepted its stream too. */
  async signedInAgent(): Promise<RawAgent> {
    await this.login();
    const agent = await this.connect();
    await expect.poll(() => this.server.scripted.streamCount).toBe(1);
    return agent;
  }

  async status(name = this.name): Promise<Json> {
    return (await this.control.status())?.servers.find((server) => server.name === name);
  }

  /** Moves the daemon's clock on. The provider's stands still. */
  pass(minutes: number): void {
    const file = this.firewall.env.TEST_CLOCK!;
    writeFileSync(`${file}.draft`, String((this.stage.minutesAhead += minutes) * 60_000));
    renameSync(`${file}.draft`, file);
  }

  async restart(): Promise<void> {
    await this.firewall.stop();
    await this.firewall.start();
  }

  private async add(opening: Promise<RawAgent>): Promise<RawAgent> {
    const agent = await opening;
    this.told.push(agent);
    onTestFinished(() => leave(agent));
    return agent;
  }
}

/** The text of a tool's result, or of an error. */
export function said({ result, error }: Received): string {
  return error?.message ?? result.content[0].text;
}

export async function whoami(agent: RawAgent, tool = 'whoami'): Promise<string> {
  return said(await agent.call(tool));
}

/** Runs `login`, and resolves when it has printed the address. */
export async function spawnLogin(firewall: TestFirewall, ...args: string[]) {
  const child = firewall.spawn(['login', ...args]);
  const outcome = outcomeOf(child);
  const firstLine = once(createInterface({ input: child.stdout }), 'line');
  const [url] = await Promise.race([
    firstLine,
    outcome.then(({ stderr }) => Promise.reject(new Error(stderr))),
  ]);
  return { url: String(url), outcome, child };
}

/** A promise, and the function that fulfils it. */
export function latch(): Promise<void> & { open(): void } {
  let open = (): void => undefined;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}

function leave(agent: RawAgent): void {
  if (agent instanceof ShimAgent) {
    agent.process.stdin.end();
  }
}
