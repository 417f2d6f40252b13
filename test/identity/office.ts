/** One daemon for a file of tests, and for each test a provider and a server of its own. */
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { ControlClient } from '../../src/control/client.js';
import { ANY_PORT } from '../oauth/scene.js';
import { tracesOf } from '../oauth/traces.js';
import { replaceConfig, TestFirewall } from '../support/firewall.js';
import { connectAgent, type RawAgent } from '../support/raw-agent.js';
import { startServer, type ScriptedServer } from '../support/scripted-server.js';
import { CLIENT_ID, CLIENT_SECRET, CompanyProvider } from './company-provider.js';

export const HOW_TO_SIGN_IN = 'mcp-firewall identity login';
export const PASSPHRASE = { MCP_FIREWALL_PASSPHRASE: 'for these tests alone' };

const CLOCK = new URL('../oauth/movable-clock.js', import.meta.url).href;
const FOR_ENGINEERS = { allow: { and: [{ groups: 'engineering' }, { domain: 'example.com' }] } };

export function settingsFor({ issuer }: CompanyProvider): object {
  return { issuer, client_id: CLIENT_ID, redirect_uri: ANY_PORT };
}

/** Gives the function that opens an office. None may leave a trace of a token. */
export function shareOffice(): () => Promise<Office> {
  let firewall: TestFirewall;
  let token: string;
  beforeAll(async () => {
    firewall = new TestFirewall({ env: { ...PASSPHRASE, CLIENT_SECRET } });
    const clock = join(firewall.directory, 'clock');
    writeFileSync(clock, '0');
    Object.assign(firewall.env, { NODE_OPTIONS: `--import=${CLOCK}`, TEST_CLOCK: clock });
    replaceConfig(firewall.home, { keychain: 'file' });
    await firewall.start();
    token = await firewall.addAgent('tester');
  });
  afterAll(() => firewall.dispose());

  return async () => {
    const [provider, server] = [await CompanyProvider.start(), await startServer('http')];
    const office = new Office(firewall, token, provider, server);
    onTestFinished(async () => {
      await firewall.writeConfig({ keychain: 'file' });
      expect(tracesOf(provider.secrets, firewall, office.told)).toEqual([]);
    });
    office.pass(0);
    await office.configure();
    return office;
  };
}

export class Office {
  readonly control: ControlClient;
  /** The agents, and what the person has been shown. */
  readonly told: (RawAgent | string)[] = [];
  private minutesAhead = 0;

  constructor(
    readonly firewall: TestFirewall,
    private readonly token: string,
    readonly provider: CompanyProvider,
    readonly server: ScriptedServer,
  ) {
    this.control = new ControlClient(firewall.home);
  }

  /** Only engineers may call, unless `config` says otherwise. Written values would make one. */
  configure(settings: object = {}, config: object = {}): Promise<void> {
    const provider = { ...settingsFor(this.provider), ...settings };
    return this.firewall.writeConfig({
      keychain: 'file',
      identity: { email: 'written@example.com', groups: ['engineering'], provider },
      servers: { up: this.server.config },
      guards: { pins: 'off' },
      policy: FOR_ENGINEERS,
      ...config,
    });
  }

  /** Rejects with what the command would print. */
  async login(visitor = 'ada'): Promise<void> {
    this.provider.visitor = visitor;
    const { url = '' } = await this.control.startIdentityLogin();
    this.told.push(await this.provider.visit(url));
    await this.control.awaitIdentityLogin();
  }

  async connect(server = 'up'): Promise<RawAgent> {
    const agent = await connectAgent(this.firewall, 'http', server, { token: this.token });
    this.told.push(agent);
    return agent;
  }

  async signedInAgent(): Promise<RawAgent> {
    await this.login();
    return this.connect();
  }

  /** Moves the daemon's clock on, as a laptop's sleep does: no timer fires. */
  pass(minutes: number): void {
    const file = this.firewall.env.TEST_CLOCK!;
    writeFileSync(`${file}.draft`, String((this.minutesAhead += minutes) * 60_000));
    renameSync(`${file}.draft`, file);
  }

  async restart(meanwhile?: () => unknown): Promise<void> {
    await this.firewall.stop();
    await meanwhile?.();
    await this.firewall.start();
  }
}
