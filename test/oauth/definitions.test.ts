/** What `profiles.definitions` demands of a server, however it came by the profile. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { Authority } from '../support/certificates.js';
import { createFirewall, startFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { HttpAgent, initializeParams } from '../support/raw-agent.js';
import type { ScriptedServer, TransportName } from '../support/scripted-server.js';
import { ERA_PAIRS, serverOf, StatelessAgent, textOf, type Era } from '../support/stateless.js';
import { protect, TokenIssuer, tokensShownTo } from './token-issuer.js';

const PROFILE = 'https://example.com/profiles/strict';
const ROBOT = { grant: 'client_credentials', client_id: 'robot', client_secret: 'robot-secret' };
const PERSON = { client_id: 'desk', redirect_uri: 'http://127.0.0.1:0/callback' };
const SOURCES = ['required', 'claimed', 'attested'] as const;
const RAN = 'ran echo';

type Source = (typeof SOURCES)[number];

interface Trial {
  readonly source?: Source;
  readonly agentEra?: Era;
  readonly serverEra?: Era;
  readonly transport?: TransportName;
  /** The server's entry but for its address, which it may replace too. */
  readonly entry?: (server: ScriptedServer) => object | Promise<object>;
}

function unmet(why: string): unknown {
  return expect.stringContaining(`does not meet the profile ${PROFILE}: ${why}`);
}

/** One daemon, in front of a new server for each trial. */
async function startBench(common: Trial = {}) {
  const env = { MCP_FIREWALL_PASSPHRASE: 'for this test' };
  const firewall = await startFirewall({ keychain: 'file' }, { env });
  const [token, issuer] = await Promise.all([firewall.addAgent('agent'), TokenIssuer.start()]);
  let count = 0;

  async function put(demands: object, own: Trial = {}) {
    const trial = { ...common, ...own };
    const { source = 'required', agentEra = 'old', serverEra = 'old', transport = 'http' } = trial;
    const hello = source === 'attested' ? {} : { profiles: [PROFILE] };
    const server = await serverOf(serverEra, transport, {}, hello);
    const protection = protect(server, issuer);
    const name = `up${(count += 1)}`;
    const entry = {
      ...server.config,
      ...(trial.entry ? await trial.entry(server) : { oauth: ROBOT }),
      profiles: source === 'claimed' ? {} : { [source]: [PROFILE] },
    };
    const define = (definition: object) =>
      firewall.writeConfig({
        keychain: 'file',
        profiles: { definitions: { [PROFILE]: definition } },
        servers: { [name]: entry },
        policy: { default: 'allow' },
      });
    await define(demands);

    const plain = new HttpAgent(firewall.url(name), token);
    const agent = agentEra === 'new' ? new StatelessAgent(plain, {}) : plain;
    let isOpen = agentEra === 'new';
    const call = async (tool = 'echo'): Promise<string> => {
      const greeting = isOpen ? undefined : await agent.initialize();
      isOpen = !greeting?.error;
      return textOf(isOpen ? await agent.call(tool) : greeting);
    };
    return { name, server, protection, agent, call, define };
  }

  async function signIn(name: string): Promise<void> {
    const login = firewall.spawn(['login', name, '--no-browser']);
    const [url] = await once(createInterface(login.stdout), 'line');
    await Promise.all([fetch(url), once(login, 'exit')]);
  }
  return { issuer, put, signIn };
}

/** Serves the same server over HTTPS. */
async function overTls(server: ScriptedServer, authority: Authority): Promise<object> {
  const front = createServer(authority.server(), (socket) =>
    pipeline(socket, connect(server.listening.port, '127.0.0.1'), socket, () => undefined),
  );
  const url = `https://127.0.0.1:${(await listen(front)).port}/mcp`;
  return { url, tls: { ca: authority.certFile } };
}

describe.each(ERA_PAIRS)('an $agentEra agent and an $serverEra server', (eras) => {
  it('are held to each demand of a required, a claimed and an attested profile', async () => {
    const { issuer, put } = await startBench(eras);
    const authority = new Authority();
    const revision = eras.serverEra === 'new' ? '2026-07-28' : '2025-11-25';
    const allMet = {
      https: true,
      issuer: ['https://auth.example.com', issuer.url],
      grant: 'client_credentials',
      client_auth: ['private_key_jwt', 'client_secret_basic'],
      max_scopes: ['read', 'write'],
      min_mcp_version: revision,
    };
    const faults: [object, string][] = [
      [{ https: true }, 'it demands HTTPS'],
      [
        { issuer: 'https://auth.example.com' },
        `it demands the issuer "https://auth.example.com", and this is "${issuer.url}"`,
      ],
      [
        { grant: 'authorization_code' },
        'it demands the grant authorization_code, and this is client_credentials',
      ],
      [
        { client_auth: 'client_secret_post' },
        'it demands the client authentication client_secret_post, and this is client_secret_basic',
      ],
      [{ max_scopes: ['write'] }, 'it does not allow the scope "read"'],
      [
        { min_mcp_version: '2027-01-01' },
        `it demands MCP 2027-01-01 or later, and ${revision} was`,
      ],
    ];

    for (const source of SOURCES) {
      const oauth = { ...ROBOT, token_url: `${issuer.url}/token`, scopes: ['read'] };
      const entry = async (server: ScriptedServer) => ({
        ...(await overTls(server, authority)),
        oauth,
      });
      expect(await (await put(allMet, { source, entry })).call(), source).toBe(RAN);

      for (const [demands, why] of faults) {
        const { server, call } = await put(demands, { source });
        expect(await call(), source).toEqual(unmet(why));
        const afterHandshake = server.methods.filter((method) => !/^init|discover$/.test(method));
        expect(afterHandshake).toEqual([]);
      }
    }
  });

  it('stop when a later token breaks the profile', async () => {
    const { issuer, put } = await startBench(eras);

    for (const source of SOURCES) {
      issuer.reply = () => ({});
      const { server, call } = await put({ max_scopes: ['read'] }, { source });
      expect(await call()).toBe(RAN);

      issuer.tokens.clear();
      issuer.reply = () => ({ scope: 'read admin' });
      expect(await call(), source).toEqual(unmet('it does not allow the scope "admin"'));
      expect(await call(), source).toEqual(unmet('it does not allow the scope "admin"'));
      expect(server.all('tools/call')).toHaveLength(1);
      // A claim is heard only in a handshake, so a new handshake may carry the token.
      if (source !== 'claimed') {
        expect(tokensShownTo(server)).toHaveLength(1);
      }
    }
  });
});

describe('a demand', () => {
  it('keeps a secret from an issuer that it rules out, and a scope from being asked for', async () => {
    const { issuer, put } = await startBench();

    for (const source of ['required', 'attested'] as const) {
      for (const demands of [{ issuer: 'https://auth.example.com' }, { max_scopes: [] }]) {
        expect(await (await put(demands, { source })).call()).toEqual(unmet('it d'));
      }
      const { server, call } = await put({ client_auth: 'tls_client_auth' }, { source });
      expect(await call()).toEqual(unmet('it demands the client authentication'));
      expect(server.httpRequests).toEqual([]);
    }
    expect(issuer.requests).toEqual([]);
  });

  it('refuses the one call that needs too wide a scope, and gets over too wide a token', async () => {
    const { issuer, put } = await startBench();
    const { call } = await put({ max_scopes: ['read', 'write'] });

    expect(await call('needs-write')).toBe('ran needs-write');
    expect(await call('needs-admin')).toEqual(unmet('it does not allow the scope "admin"'));
    expect(await call()).toBe(RAN);

    issuer.tokens.clear();
    issuer.reply = () => ({ scope: 'read admin' });
    expect(await call()).toEqual(unmet('it does not allow the scope "admin"'));
    issuer.reply = () => ({});
    expect(await call()).toBe(RAN);
  });

  it('for OAuth is met by no stdio server and no token in a header, and is not waived', async () => {
    const { issuer, put } = await startBench();
    const demands = { issuer: issuer.url };
    const noToken = unmet('it demands OAuth, and no token is in use');

    for (const source of SOURCES) {
      const onStdio = { source, transport: 'stdio', entry: () => ({}) } as const;
      expect(await (await put(demands, onStdio)).call()).toEqual(noToken);
      expect(await (await put({ https: true }, onStdio)).call()).toEqual(unmet('it demands HTTPS'));

      const entry = () => ({ headers: { Authorization: 'Bearer of-its-own' } });
      const byHeader = await put(demands, { source, entry });
      byHeader.protection.isOpen = true;
      expect(await byHeader.call()).toEqual(noToken);

      const open = await put(demands, { source });
      open.protection.isOpen = true;
      expect(await open.call()).toBe(RAN);
      expect(tokensShownTo(open.server)).toHaveLength(1);
    }
  });

  it('for an issuer takes no name on trust, and minds no slash after an origin', async () => {
    const { issuer, put } = await startBench();
    const named = 'https://auth.example.com';
    const entry = () => ({ oauth: { ...ROBOT, issuer: named, token_url: `${issuer.url}/token` } });

    expect(await (await put({ issuer: named }, { entry })).call()).toEqual(
      unmet(`it demands the issuer "${named}", and this is unproven`),
    );
    expect(await (await put({ issuer: `${issuer.url}/` })).call()).toBe(RAN);
    issuer.metadata = { issuer: `${issuer.url}/` };
    expect(await (await put({ issuer: issuer.url })).call()).toBe(RAN);
  });

  it("holds for a user's sign-in and its renewal, offline_access aside", async () => {
    const { issuer, put, signIn } = await startBench({ entry: () => ({ oauth: PERSON }) });
    const demands = { grant: 'authorization_code', client_auth: 'none', max_scopes: ['read'] };
    const { name, server, protection, call, define } = await put(demands);
    protection.isOpen = true;
    expect(await call()).toContain(`mcp-firewall login ${name}`);

    protection.isOpen = false;
    issuer.reply = () => ({ scope: 'read offline_access', refresh_token: 'renewable' });
    await signIn(name);
    expect(await call()).toBe(RAN);
    await define({ issuer: 'https://auth.example.com' });
    expect(await call()).toEqual(unmet('it demands the issuer'));
    await define(demands);
    expect(await call()).toBe(RAN);

    issuer.tokens.clear();
    issuer.reply = () => ({ scope: 'read admin' });
    expect(await call()).toEqual(unmet('it does not allow the scope "admin"'));
    expect(tokensShownTo(server)).toHaveLength(1);
  });

  it('holds for the revision that an agent picks', async () => {
    const { put } = await startBench();
    const { agent, server } = await put({ min_mcp_version: '2025-06-18' });
    const older = await agent.request(
      'initialize',
      initializeParams({ protocolVersion: '2025-03-26' }),
    );
    expect(textOf(older)).toEqual(unmet('it demands MCP 2025-06-18 or later, and 2025-03-26'));
    expect(server.methods).toEqual(['initialize']);
  });

  it('holds for a claim that is too new to count', async () => {
    const other = 'https://example.com/profiles/other';
    const document = [
      { profileURL: other, minMcpVersion: '2025-01-01' },
      { profileURL: PROFILE, minMcpVersion: '2027-01-01' },
    ];
    const claimant = await serverOf('old', 'http', {}, { profiles: [other, PROFILE] });
    claimant.intercept = ({ url }, response) =>
      url !== '/mcp' && response.end(JSON.stringify(document));
    const firewall = await startFirewall({
      profiles: { required: [other], definitions: { [PROFILE]: { https: true } } },
      servers: { up: claimant.config },
    });
    expect((await firewall.cli(['tools', 'up'])).stderr).toEqual(unmet('it demands HTTPS'));
  });
});

describe('the config', () => {
  it('names each fault in a definition or a client, and quotes no secret', async () => {
    const firewall = createFirewall(
      [
        'version: 1',
        'profiles:',
        '  definitions:',
        '    baseline: {}',
        `    ${PROFILE}:`,
        '      https: yes please',
        '      issuer: http://auth.example.com',
        '      grant: [password]',
        '      client_auth: []',
        '      max_scope: [read]',
        '      min_mcp_version: latest',
        'servers:',
        '  a: { url: "https://a.example.com", oauth: { grant: client_credentials } }',
        '  b: { url: "https://b.example.com", oauth: { client_id: b, client_secret: hunter22, private_key: k.pem } }',
        '  c: { url: "https://c.example.com", oauth: { client_id: c, key_id: one } }',
        '  d: { url: "https://d.example.com", tls: { cert: d.pem } }',
        '  e: { url: "https://e.example.com", oauth: { token_params: { client_secret: hunter22 } } }',
      ].join('\n'),
    );

    const { code, stderr } = await firewall.cli(['serve']);

    expect(code).toBe(1);
    const faults = stderr.matchAll(/config\.yaml:(\d+):\d+: \S+ (.*)/g);
    expect(Array.from(faults, ([, line, fault]) => `${line} ${fault}`)).toEqual(
      [
        '4 A profile is named by one whole URL',
        '6 Expected',
        '7 Expected an https URL',
        '8 Unknown value. Use one of: authorization_code, client_credentials',
        '9 This',
        '10 Unknown key "max_scope". Did you mean "max_scopes"?',
        '11 Expected an MCP protocol version',
        '13 These settings need a "client_id"',
        '14 Give "client_secret" or "private_key", not both',
        '15 "key_id" and "signing_algorithm" need a "private_key"',
        '16 Give both "cert" and "key"',
        '17 The firewall sets this parameter itself',
      ].map((start) => expect.stringContaining(start)),
    );
    expect(stderr).not.toContain('hunter22');
  });
});
