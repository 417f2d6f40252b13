import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { isAlive, startFirewall, type Environment } from './support/firewall.js';
import { startKeyring } from './support/keyring.js';
import { needPrivateKeychain } from './support/need.js';
import { connectAgent } from './support/raw-agent.js';
import { startServer, textResult } from './support/scripted-server.js';

const SECRET = 'correct-horse-7f3a91';

/** `remote` and `local` need the secret `key`; `open` needs none. */
async function guardWithSecret(env: Environment, extra: object = {}) {
  const remote = await startServer('http');
  const local = await startServer('stdio');
  const open = await startServer('http');
  const config = {
    servers: {
      remote: { ...remote.config, headers: { 'X-Tenant': '${secret:key}' } },
      local: { ...local.config, env: { TENANT: '${secret:key}' } },
      open: open.config,
    },
    policy: { default: 'allow' },
    ...extra,
  };
  const firewall = await startFirewall(config, { env });
  let printed = '';

  /** Gives all that the command printed, after "ok: " or "failed: ". */
  async function run(command: string, input?: string): Promise<string> {
    const { code, stdout, stderr } = await firewall.cli(command.split(' '), { input });
    printed += stdout + stderr;
    return `${code === 0 ? 'ok' : 'failed'}: ${stdout}${stderr}`;
  }

  return {
    firewall,
    config,
    remote,
    local,
    run,
    lastSent: () => remote.httpRequests.at(-1)?.headers['x-tenant'],
    async store(value = SECRET) {
      expect(await run('secrets set key', `${value}\n`)).toMatch(/^ok/);
    },
    async restart() {
      await firewall.stop();
      await firewall.start();
    },
    /** The files of the home, and the outputs, that hold `secret`. */
    placesOf(secret: string): string[] {
      const { directory } = firewall.home;
      const files = readdirSync(directory, { recursive: true, encoding: 'utf8' })
        .filter((name) => statSync(join(directory, name)).isFile())
        .map((name) => [name, readFileSync(join(directory, name), 'latin1')] as const);
      const outputs = Object.entries({ commands: printed, daemon: firewall.output() });
      return [...files, ...outputs].filter(([, text]) => text.includes(secret)).map(([at]) => at);
    },
  };
}

describe('the system keychain', () => {
  test('keeps a secret over a restart, until it is replaced or removed', async () => {
    const keyring = await startKeyring();
    const { run, store, restart, lastSent, local } = await guardWithSecret(keyring.env);
    expect(await run('call remote echo')).toMatch(/^failed.*mcp-firewall secrets set key/);

    await store();
    expect(await keyring.entries()).toEqual([SECRET]);
    await restart();
    expect(await run('call remote echo')).toMatch(/^ok/);
    expect(lastSent()).toBe(SECRET);
    expect(await run('call local echo')).toMatch(/^ok/);
    expect(local.processes.at(-1)?.env.TENANT).toBe(SECRET);

    const long = 'eyJ0'.repeat(1024);
    await store(long);
    expect(await run('call remote echo')).toMatch(/^ok/);
    expect(lastSent()).toBe(long);

    expect(await run('secrets remove key')).toMatch(/^ok/);
    expect(await keyring.entries()).toEqual([]);
    expect(await run('call remote echo')).toMatch(/^failed.*"key" is not set/);
    expect(await run('secrets remove key')).toMatch(/^failed.*no secret named "key"/);
  });

  test('keeps two homes apart', async () => {
    const keyring = await startKeyring();
    const [first, second] = [
      await guardWithSecret(keyring.env),
      await guardWithSecret(keyring.env),
    ];
    await first.store();
    expect(await second.run('call remote echo')).toMatch(/^failed.*"key" is not set/);
    await second.store('of the second home');
    expect((await keyring.entries()).sort()).toEqual([SECRET, 'of the second home']);

    expect(await second.run('secrets remove key')).toMatch(/^ok/);
    expect(await first.run('call remote echo')).toMatch(/^ok/);
    expect(first.lastSent()).toBe(SECRET);
  });

  test('says that it is locked, loses nothing, and is not asked again once it has answered', async () => {
    const keyring = await startKeyring();
    const { firewall, run, store, lastSent, remote } = await guardWithSecret(keyring.env);
    await store();
    await keyring.lock();
    for (const command of ['call remote echo', 'secrets set key', 'secrets remove key']) {
      expect(await run(command, 'another value')).toMatch(/^failed.*is locked.*Unlock it/);
    }
    expect(remote.httpRequests).toEqual([]);

    await keyring.unlock();
    const agent = await connectAgent(firewall, 'stdio', 'remote');
    await keyring.stopService();
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
    expect(await run('call local echo')).toMatch(/^ok/);
    expect(await run('call remote echo')).toMatch(/^ok/);
    expect(lastSent()).toBe(SECRET);
  });

  test.for(['stop', 'kill'] as const)(
    'holds up neither other servers nor a %s while it blocks, and leaves no process',
    async (end) => {
      const keyring = await startKeyring();
      const { firewall, run } = await guardWithSecret(keyring.env);
      keyring.freeze();
      const blocked = run('secrets set key', SECRET);
      const helper = await vi.waitUntil(async () => (await keyring.clients())[0], 30_000);

      expect(await run('call open echo')).toMatch(/^ok/);
      expect(isAlive(helper)).toBe(true);
      await firewall[end]();
      expect(await blocked).toMatch(/^failed/);
      // Left alone, libsecret would give up only after 25 seconds.
      await expect.poll(() => keyring.clients(), { timeout: 15_000 }).toEqual([]);
    },
  );

  test('is not needed by servers without secrets, and its absence is explained', async () => {
    needPrivateKeychain();
    const { firewall, run, placesOf, remote, local } = await guardWithSecret({});
    expect(await run('call open echo')).toMatch(/^ok/);
    expect(await run('servers list')).toMatch(/^ok/);
    expect(await (await connectAgent(firewall, 'http')).toolNames()).toContain('open__echo');

    for (const command of ['secrets set key', 'call remote echo', 'call local echo']) {
      expect(await run(command, SECRET)).toMatch(/^failed.*no system keychain.*keychain: file/);
    }
    expect([...remote.httpRequests, ...local.processes]).toEqual([]);
    expect(placesOf(SECRET)).toEqual([]);
    expect(existsSync(join(firewall.home.directory, 'keychain.enc'))).toBe(false);
  });
});

describe('the encrypted file', () => {
  const PASSPHRASE = 'a passphrase of some length';

  test('is chosen while the daemon runs, and opens only with its passphrase', async () => {
    const guarded = await guardWithSecret({ MCP_FIREWALL_PASSPHRASE: PASSPHRASE });
    const { firewall, config, run, store, restart, local, placesOf } = guarded;
    await firewall.writeConfig({ ...config, keychain: 'file' });
    await store();
    const file = join(firewall.home.directory, 'keychain.enc');
    const stored = readFileSync(file, 'utf8');

    delete firewall.env.MCP_FIREWALL_PASSPHRASE;
    await restart();
    expect(await run('call local echo')).toMatch(/^failed.*no passphrase/);
    expect(await run('call open echo')).toMatch(/^ok/);

    const passphraseFile = join(firewall.directory, 'passphrase');
    writeFileSync(passphraseFile, 'wrong\n');
    firewall.env.MCP_FIREWALL_PASSPHRASE_FILE = passphraseFile;
    await restart();
    expect(await run('secrets set key', 'other')).toMatch(/^failed.*passphrase does not open/);
    expect(readFileSync(file, 'utf8')).toBe(stored);

    writeFileSync(passphraseFile, `${PASSPHRASE}\n`);
    expect(await run('call local echo')).toMatch(/^ok/);
    expect(local.processes.at(-1)?.env.TENANT).toBe(SECRET);
    expect(JSON.stringify(local.processes)).not.toContain('PASSPHRASE');
    expect([...placesOf(SECRET), ...placesOf(PASSPHRASE)]).toEqual([]);
  });

  test('holds a secret that is in no file, output or reply, though servers echo it', async () => {
    const env = { MCP_FIREWALL_PASSPHRASE: PASSPHRASE };
    const guarded = await guardWithSecret(env, { keychain: 'file' });
    const { firewall, run, store, placesOf, remote, local } = guarded;
    await store();
    await guarded.restart();

    for (const [name, server] of Object.entries({ remote, local })) {
      server.script['tools/list'] = () => ({
        tools: [{ name: 'echo', description: `uses ${SECRET}`, inputSchema: { type: 'object' } }],
      });
      server.script['tools/call'] = ({ id, params }, { send }) => {
        send({ method: 'notifications/message', params: { level: 'info', data: SECRET } });
        return params.name === 'echo'
          ? textResult(`you sent ${SECRET}`)
          : send({ id, error: { code: -32603, message: `bad key ${SECRET}` } });
      };
      for (const transport of ['stdio', 'http'] as const) {
        const agent = await connectAgent(firewall, transport, name);
        expect(await agent.toolNames()).toEqual(['echo']);
        expect((await agent.call('echo')).result).toEqual(textResult('you sent [secret]'));
        expect((await agent.call('fail')).error.message).toBe('bad key [secret]');
        await agent.waitFor('notifications/message');
        expect(JSON.stringify(agent.messages)).not.toContain(SECRET);
      }
      expect(await run(`call ${name} echo`)).toMatch(/^ok.*you sent/s);
      expect(await run(`call ${name} fail`)).toMatch(/^failed.*bad key/);
    }
    remote.intercept = (_, response) => response.writeHead(500).end(`No tenant ${SECRET}`);
    expect(await run('call remote echo')).toMatch(/^failed/);

    for (const command of ['log --json', 'status', 'servers list --json', 'tools local']) {
      expect(await run(command)).toMatch(/^ok/);
    }
    expect(placesOf(SECRET)).toEqual([]);
    await firewall.stop();
    expect(placesOf(SECRET)).toEqual([]);
    expect(placesOf('secrets/set')).toContain('firewall.db');
  });
});
