import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import {
  createFirewall,
  parseJsonLines,
  replaceConfig,
  startFirewall,
  type TestFirewall,
} from './support/firewall.js';
import { listen } from './support/loopback.js';
import { greeting, startServer } from './support/scripted-server.js';

const BASE = 'https://example.com/profiles/base';
const BROKEN = 'version: 1\nservres: {}\n';
/** The file keychain works, or fails, alike on every system, and leaves the machine's own alone. */
const keychain = 'file';
const env = { MCP_FIREWALL_PASSPHRASE: 'a long passphrase for a test' };

async function doctor(firewall: TestFirewall) {
  const { code, stdout } = await firewall.cli(['doctor', '--json']);
  const findings = parseJsonLines(stdout);
  for (const { status, fix } of findings) {
    expect(Boolean(fix)).toBe(status === 'warning' || status === 'failure');
  }
  const about = (name: string) =>
    findings.filter(({ check, server }) => (server ?? check) === name);
  return { code, about };
}

const saying = (text: string) => expect.stringContaining(text);

describe('doctor', () => {
  it("starts a daemon, completes each server's handshake, and finds no fault", async () => {
    const proven = await startServer('stdio', { initialize: greeting({ profiles: [BASE] }) });
    const vouched = await startServer('http');
    const servers = {
      proven: proven.config,
      vouched: { ...vouched.config, profiles: { attested: [BASE] } },
    };
    const firewall = createFirewall({ keychain, profiles: { required: [BASE] }, servers }, { env });

    const { code, stdout } = await firewall.cli(['doctor']);

    expect(stdout).toContain(`has been started (pid ${firewall.pid})`);
    expect(stdout).toMatch(new RegExp(`ok +port .*127.0.0.1:${firewall.port}`));
    expect(stdout).toMatch(/ok +server +proven: The handshake succeeded on MCP 2025-11-25/);
    expect(stdout).toContain(`proven: ${BASE} is negotiated.`);
    expect(stdout).toContain(`vouched: ${BASE} is attested.`);
    expect(stdout).toMatch(/ok +keychain/);
    expect(stdout).toContain('All is well.');
    expect(code).toBe(0);
    expect(await firewall.records('--server', 'proven')).toContainEqual(
      expect.objectContaining({ kind: 'handshake', agent: 'cli' }),
    );
  });

  it('gives each failing server its own fix, and goes on to the rest', async () => {
    const plain = await startServer('stdio');
    const locked = await startServer('http');
    locked.intercept = (_request, response) =>
      response.writeHead(401, { 'WWW-Authenticate': 'Bearer' }).end();
    const servers = {
      absent: { command: 'no-such-program' },
      unproven: { ...plain.config, profiles: { required: [BASE] } },
      locked: locked.config,
      keyless: { ...plain.config, env: { KEY: '${secret:key}' } },
      sound: plain.config,
    };
    const firewall = await startFirewall({ keychain, servers }, { env });

    const { code, about } = await doctor(firewall);

    const status = 'failure';
    expect(about('absent')).toMatchObject([{ status, message: saying('no-such-program') }]);
    expect(about('unproven')).toMatchObject([
      { status, check: 'profiles', message: saying(BASE), fix: saying('profiles.attested') },
    ]);
    expect(about('locked')).toMatchObject([{ status, fix: 'Run: mcp-firewall login locked' }]);
    expect(about('keyless')).toMatchObject([{ status, fix: 'Run: mcp-firewall secrets set key' }]);
    expect(about('sound')).toMatchObject([{ status: 'ok' }]);
    expect(code).toBe(1);
  });

  it('notices a server that has gone since its last handshake', async () => {
    const server = await startServer('http');
    const firewall = await startFirewall({ keychain, servers: { up: server.config } }, { env });
    expect((await doctor(firewall)).about('up')).toMatchObject([{ status: 'ok' }]);

    await server.listening.halt();

    expect((await doctor(firewall)).about('up')).toMatchObject([{ status: 'failure' }]);
  });

  it('fails an unusable keychain only once a server needs it', async () => {
    const { config } = await startServer('stdio');
    const firewall = await startFirewall({ keychain, servers: { up: config } });
    const fix = saying('MCP_FIREWALL_PASSPHRASE');

    const unneeded = await doctor(firewall);
    expect(unneeded.about('keychain')).toMatchObject([{ status: 'warning', fix }]);
    expect(unneeded.code).toBe(0);

    const up = { ...config, env: { KEY: '${secret:key}' } };
    replaceConfig(firewall.home, { keychain, servers: { up } });
    expect((await doctor(firewall)).about('keychain')).toMatchObject([
      { status: 'failure', message: saying('needed by: up'), fix },
    ]);
  });

  it('fails a taken port, checks the servers anyway, and takes the port once it is free', async () => {
    const rival = await listen(createServer());
    const { config } = await startServer('stdio');
    const firewall = createFirewall({ keychain, port: rival.port, servers: { up: config } });

    const { code, about } = await doctor(firewall);
    expect(about('port')).toMatchObject([{ status: 'failure', message: saying(`${rival.port}`) }]);
    expect(about('up')).toMatchObject([{ status: 'ok' }]);
    expect(code).toBe(1);

    await rival.halt();
    expect((await doctor(firewall)).code).toBe(0);
  });

  it('names the line of a broken config, and skips what needs a daemon', async () => {
    const { code, about } = await doctor(createFirewall(BROKEN));

    expect(about('config')).toMatchObject([
      { status: 'failure', message: saying('config.yaml:2:'), fix: saying('line 2') },
    ]);
    for (const check of ['daemon', 'port', 'server', 'keychain']) {
      expect(about(check)).toMatchObject([{ status: 'skipped' }]);
    }
    expect(code).toBe(1);
  });

  it('checks the config in force when an edit has broken the file', async () => {
    const { config } = await startServer('stdio');
    const firewall = await startFirewall({ keychain, servers: { up: config } });
    replaceConfig(firewall.home, BROKEN);

    const { code, about } = await doctor(firewall);

    expect(about('daemon')).toMatchObject([
      { status: 'ok' },
      { message: saying('last valid config') },
    ]);
    expect(about('up')).toMatchObject([{ status: 'ok' }]);
    expect(code).toBe(1);
  });

  it('warns of a doubtful rule and of a block, without failing', async () => {
    const { config } = await startServer('stdio');
    const policy = { rules: [{ name: 'astray', deny: { and: [{ mcp_server: 'upp' }] } }] };
    const firewall = await startFirewall({ keychain, servers: { up: config }, policy });
    await firewall.cli(['block']);

    const { code, about } = await doctor(firewall);

    expect(about('config')).toMatchObject([{ status: 'ok' }, { status: 'warning' }]);
    expect(about('daemon')).toMatchObject([{ status: 'ok' }, { fix: saying('unblock') }]);
    expect(code).toBe(0);
  });

  it('says why a daemon cannot start', async () => {
    const firewall = createFirewall({ keychain });
    writeFileSync(firewall.home.databaseFile, 'not a database');

    const { code, about } = await doctor(firewall);

    expect(about('daemon')).toMatchObject([{ status: 'failure', message: saying('is damaged') }]);
    expect(code).toBe(1);
  });

  it('lists the servers that agents reach directly, and shows none of their secrets', async () => {
    const firewall = createFirewall(BROKEN);
    const user = firewall.env.HOME ?? '';
    const { command, args } = firewall.shimCommand('guarded');
    const mcpServers = {
      tracker: { command: 'tracker', env: { API_KEY: 'hunter2' } },
      guarded: { command, args },
      moved: { command: join(user, 'gone', 'mcp-firewall'), args: ['stdio', 'moved'] },
    };
    writeFileSync(join(user, '.claude.json'), JSON.stringify({ mcpServers }));
    mkdirSync(join(user, '.cursor'));
    writeFileSync(join(user, '.cursor/mcp.json'), '{\n  "mcpServers": oops');

    const { about } = await doctor(firewall);

    const fix = saying('mcp-firewall setup claude-code');
    expect(about('tracker')).toMatchObject([
      { status: 'warning', message: saying('directly'), fix },
    ]);
    expect(about('moved')).toMatchObject([{ status: 'failure', fix }]);
    expect(about('guarded')).toEqual([]);
    expect(about('agents')).toMatchObject([{ status: 'warning', message: saying('mcp.json:2:') }]);
    expect((await firewall.cli(['doctor'])).stdout).not.toContain('hunter2');
  });

  it('writes nothing where there is no config yet', async () => {
    const firewall = createFirewall();

    const { code, about } = await doctor(firewall);

    expect(about('config')).toMatchObject([{ status: 'warning', fix: saying('setup') }]);
    expect(existsSync(firewall.home.directory)).toBe(false);
    expect(code).toBe(0);
  });
});
