/** Sign-in without a person. None of these firewalls has a keychain, unless a test gives it one. */
import { spawn } from 'node:child_process';
import { createPublicKey, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import Provider from 'oidc-provider';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createFirewall, startFirewall, type TestFirewall } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { connectAgent, ShimAgent } from '../support/raw-agent.js';
import { startServer, textResult } from '../support/scripted-server.js';
import { agentOf, ERAS, textOf } from '../support/stateless.js';
import type { Json } from '../support/transcript.js';
import { protect, TokenIssuer, tokensShownTo } from './token-issuer.js';
import { makeKeyPair } from '../support/keys.js';

const SECRET = 'a secret: with/awkward+signs%';
const CLIENT = { grant: 'client_credentials', client_id: 'robot' };
const BY_SECRET = { ...CLIENT, client_secret: '${ROBOT_SECRET}' };
const env = { ROBOT_SECRET: SECRET };
const policy = { default: 'allow' };

describe('the example', () => {
  const PROFILE = 'https://example.com/mcp-profiles/require-client-credentials';

  async function runExample() {
    const firewall = createFirewall();
    const script = new URL('../../examples/client-credentials/run.mjs', import.meta.url);
    const example = spawn(process.execPath, [fileURLToPath(script), firewall.home.directory], {
      env: firewall.env,
    });
    const exited = once(example, 'exit');
    onTestFinished(async () => void (await Promise.all([example.kill(), exited])));
    let printed = '';
    for (const stream of [example.stdout, example.stderr]) {
      stream.setEncoding('utf8').on('data', (chunk: string) => (printed += chunk));
    }
    const untilPrinted = (words: string) => expect.poll(() => printed).toContain(words);
    await untilPrinted('Ready.');
    await firewall.start();
    const verdicts = () => printed.match(/^\w+ a token/gm) ?? [];
    return { firewall, example, untilPrinted, verdicts };
  }

  it('signs in over mutual TLS under the profile, and is refused with a shared secret', async () => {
    const { firewall, verdicts } = await runExample();

    const refused = await firewall.cli(['call', 'ledger-by-secret', 'whoami']);
    expect(refused.code).toBe(1);
    expect(refused.stderr).toContain(
      `does not meet the profile ${PROFILE}: it demands the client authentication tls_client_auth, and this is client_secret`,
    );
    for (const era of ERAS) {
      const agent = await agentOf(era, firewall, 'ledger');
      expect(textOf(await agent.call('whoami'))).toBe('You are build-agent, by mutual TLS.');
    }

    await expect.poll(verdicts).toEqual(['Issued a token']);
    const [call] = await firewall.records('--tool', 'whoami');
    expect(call?.profiles).toEqual([{ url: PROFILE, source: 'negotiated' }]);
    // Every JWT starts with these letters.
    expect(everythingWritten(firewall, /\.(pem|key)$/)).not.toMatch(/eyJ[\w-]+\.eyJ/);
  });

  it('takes up a new certificate, and replaces the token that was bound to the old one', async () => {
    const { firewall, example, untilPrinted, verdicts } = await runExample();
    const agent = await connectAgent(firewall, 'stdio', 'ledger');
    const keyFile = join(firewall.home.directory, 'client.key');

    // Halfway through a rotation a file is empty or does not match, and the old pair stays in use.
    for (const key of ['', pemOf(makeKeyPair('ec', { namedCurve: 'P-256' }).privateKey)]) {
      writeFileSync(keyFile, key);
      expect(textOf(await agent.call('whoami'))).toContain('You are build-agent');
    }
    await expect.poll(verdicts).toEqual(['Issued a token']);
    example.stdin.write('\n');
    await untilPrinted('Replaced the certificate.');

    expect(textOf(await agent.call('whoami'))).toContain('You are build-agent');
    await expect.poll(verdicts).toEqual(['Issued a token', 'Issued a token']);
  });
});

describe('against oidc-provider', () => {
  const keys = {
    ES256: makeKeyPair('ec', { namedCurve: 'P-256' }).privateKey,
    ES384: makeKeyPair('ec', { namedCurve: 'P-384' }).privateKey,
    EdDSA: makeKeyPair('ed25519').privateKey,
    RS256: makeKeyPair('rsa', { modulusLength: 2048 }).privateKey,
  };

  /** It has a client named after each way of proving oneself. */
  async function startProvider() {
    const listener = createServer();
    const url = `http://127.0.0.1:${(await listen(listener)).port}`;
    const jwks = Object.entries(keys).map(([kid, key]) => ({
      ...createPublicKey(key).export({ format: 'jwk' }),
      kid,
    }));
    const provider = new Provider(url, {
      jwks: { keys: [keys.RS256.export({ format: 'jwk' })] },
      clients: ['client_secret_basic', 'client_secret_post', 'private_key_jwt'].map((method) => ({
        client_id: method,
        client_secret: SECRET,
        token_endpoint_auth_method: method,
        jwks: { keys: jwks },
        grant_types: ['client_credentials'],
        response_types: [],
      })),
      enabledJWA: { clientAuthSigningAlgValues: [...Object.keys(keys), 'PS256'] },
      ttl: { ClientCredentials: 600 },
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        revocation: { enabled: true, allowedPolicy: () => true },
        resourceIndicators: { getResourceServerInfo: () => ({ scope: 'read' }) },
      },
    });
    const tokens = new Map<string, string[]>();
    const grants: Json[] = [];
    provider.on('grant.success', ({ body, headers, oidc }: Json) => {
      tokens.set(body.access_token, body.scope.split(' '));
      grants.push({ ...oidc.body, authorization: headers.authorization });
    });
    provider.on('client_credentials.destroyed', ({ jti }: Json) => tokens.delete(jti));
    listener.on('request', provider.callback());
    const server = await startServer('http');
    protect(server, { url, tokens });
    return { url, tokens, grants, server };
  }

  it('sends a secret in the header or in the form, and leaves no trace of it', async () => {
    const { url, tokens, grants, server } = await startProvider();
    server.script['tools/call'] = () => textResult(`Shown ${tokensShownTo(server).join()}.`);
    const entry = (oauth: object) => ({ url: server.url, oauth: { ...BY_SECRET, ...oauth } });
    const servers = {
      header: entry({ client_id: 'client_secret_basic' }),
      params: entry({ client_id: 'client_secret_post', auth_style: 'params' }),
      stored: entry({
        client_id: 'client_secret_basic',
        client_secret: '${secret:robot}',
        token_url: `${url}/token`,
        scopes: 'read',
      }),
      wrong: entry({ client_id: 'client_secret_basic', client_secret: 'wrong ${ROBOT_SECRET}' }),
    };
    const firewall = await startFirewall(
      { servers, policy, keychain: 'file' },
      { env: { ...env, MCP_FIREWALL_PASSPHRASE: 'for this test' } },
    );
    await firewall.cli(['secrets', 'set', 'robot'], { input: SECRET });

    const outcomes = [];
    for (const name of Object.keys(servers)) {
      outcomes.push(await firewall.cli(['call', name, 'echo']));
    }

    expect(outcomes.map(({ code }) => code)).toEqual([0, 0, 0, 1]);
    expect(outcomes[0]?.stdout).toContain('Shown [secret].');
    expect(outcomes[3]?.stderr).toContain('refused with "invalid_client');
    const inHeader = { authorization: expect.stringMatching(/^Basic /) };
    expect(grants).toMatchObject(
      [inHeader, { client_secret: SECRET, authorization: undefined }, inHeader].map((proof) => ({
        ...proof,
        resource: server.url,
        scope: 'read',
      })),
    );
    const said = JSON.stringify(outcomes) + everythingWritten(firewall);
    const basic = grants[0].authorization.replace('Basic ', '');
    for (const secret of [SECRET, encodeURIComponent(SECRET), basic, ...tokens.keys()]) {
      expect(said).not.toContain(secret);
    }
  });

  it('signs an assertion with a key of any kind, from a file or a variable', async () => {
    const { url, grants, server } = await startProvider();
    const entry = (oauth: object) => ({
      url: server.url,
      oauth: { ...CLIENT, client_id: 'private_key_jwt', ...oauth },
    });
    const servers = {
      ES256: entry({ private_key: 'ES256.pem', key_id: 'ES256' }),
      ES384: entry({ private_key: '${ROBOT_KEY}' }),
      EdDSA: entry({ private_key: 'EdDSA.pem', issuer: url }),
      RS256: entry({ private_key: 'RS256.pem', token_url: `${url}/token`, scopes: 'read' }),
      PS256: entry({ private_key: 'RS256.pem', signing_algorithm: 'PS256' }),
    };
    const faulty = {
      mismatched: entry({ private_key: 'ES256.pem', signing_algorithm: 'RS256' }),
      missing: entry({ private_key: 'nowhere.pem' }),
      bare: entry({}),
    };
    const firewall = await startFirewall(
      { servers: { ...servers, ...faulty }, policy },
      { env: { ROBOT_KEY: pemOf(keys.ES384) } },
    );
    for (const [name, key] of Object.entries(keys)) {
      writeFileSync(join(firewall.home.directory, `${name}.pem`), pemOf(key));
    }
    const greet = async (name: string) => (await new ShimAgent(firewall, name).initialize()).error;

    for (const name of Object.keys(servers)) {
      expect(await greet(name)).toBeUndefined();
    }
    expect((await greet('mismatched')).message).toContain('(prime256v1) cannot sign with RS256');
    expect((await greet('missing')).message).toContain('nor a file that holds one');
    expect((await greet('bare')).message).toContain('need a "client_secret", a "private_key" or');

    const assertions: string[] = grants.map((grant) => grant.client_assertion);
    const headers = assertions.map(decodeProtectedHeader);
    expect(headers.map(({ alg }) => alg)).toEqual(Object.keys(servers));
    expect(headers[0]?.kid).toBe('ES256');
    const audiences = assertions.map((assertion) => decodeJwt(assertion).aud);
    expect(audiences).toEqual([url, url, url, `${url}/token`, url]);
    const written = everythingWritten(firewall, /\.pem$/);
    for (const secret of [...assertions, pemOf(keys.ES384).split('\n')[1]]) {
      expect(written).not.toContain(secret);
    }
  });

  it('signs in and out by command with no keychain, and revokes the token', async () => {
    const { tokens, server } = await startProvider();
    const oauth = { ...BY_SECRET, client_id: 'client_secret_basic' };
    const firewall = await startFirewall({ servers: { up: { url: server.url, oauth } } }, { env });

    const login = await firewall.cli(['login', 'up', '--no-browser']);
    expect(login).toEqual({ code: 0, stdout: 'Signed in to "up".\n', stderr: '' });
    expect(tokens.size).toBe(1);
    const { stdout } = await firewall.cli(['servers', 'list', '--json']);
    expect(JSON.parse(stdout).signIn).toBe('automatic');

    expect(await firewall.cli(['logout', 'up'])).toMatchObject({ code: 0, stderr: '' });
    expect(tokens.size).toBe(0);
  });
});

describe('a token', () => {
  async function setUp(oauth: object = {}) {
    const [issuer, server] = await Promise.all([TokenIssuer.start(), startServer('http')]);
    const protection = protect(server, issuer);
    const up = { url: server.url, oauth: { ...BY_SECRET, ...oauth } };
    const firewall = await startFirewall({ servers: { up }, policy }, { env });
    const connect = async () => {
      const agent = await connectAgent(firewall, 'stdio', 'up');
      return async (tool = 'echo') => textOf(await agent.call(tool));
    };
    return { issuer, server, protection, firewall, connect };
  }

  it('is replaced once for all the calls that a server turns away', async () => {
    const { issuer, server, connect } = await setUp();
    const agents = await Promise.all([connect(), connect()]);
    issuer.tokens.clear();

    const calls = agents.flatMap((call) => Array.from({ length: 10 }, () => call()));

    expect(await Promise.all(calls)).toEqual(Array(20).fill('ran echo'));
    expect(server.all('tools/call')).toHaveLength(20);
    expect(issuer.requests).toHaveLength(2);
  });

  it('is renewed as it runs out, though no server has refused it', async () => {
    const { issuer, server, connect } = await setUp();
    issuer.reply = () => ({ expires_in: issuer.requests.length === 1 ? 0.2 : 3600 });
    const call = await connect();

    await expect.poll(async () => [await call(), issuer.requests.length]).toEqual(['ran echo', 2]);
    await call();
    expect(tokensShownTo(server).at(-1)).toBe([...issuer.tokens.keys()][1]);
    expect(issuer.requests).toHaveLength(2);
  });

  it('is asked for again after a refusal, whose words do not carry the secret on', async () => {
    const { issuer, firewall, connect } = await setUp({ auth_style: 'params' });
    const call = await connect();
    issuer.tokens.clear();
    issuer.reply = ({ client_secret }) => ({
      error: 'invalid_client',
      error_description: `Not ${client_secret}`,
    });

    expect(await call()).toContain('invalid_client: Not [secret]');
    const login = await firewall.cli(['login', 'up']);
    expect(login.stderr).toContain('invalid_client: Not [secret]');
    expect(everythingWritten(firewall)).not.toContain(SECRET);

    issuer.reply = () => ({});
    expect(await call()).toBe('ran echo');
  });

  it('is not asked for without end when the server takes none', async () => {
    const { issuer, protection, connect } = await setUp();
    protection.issuer = { url: issuer.url, tokens: new Map() };

    await expect(connect()).rejects.toThrow('does not accept the token that its authorization');
    expect(issuer.requests).toHaveLength(2);
  });

  it('gains a scope that the server asks for, and outlives one that is not to be had', async () => {
    const { issuer, connect } = await setUp();
    issuer.reply = ({ scope }) => (scope?.includes('admin') ? { error: 'invalid_scope' } : {});
    const call = await connect();

    expect(await call('needs-write')).toBe('ran needs-write');
    expect(await call('needs-admin')).toContain('invalid_scope');
    issuer.tokens.clear();
    expect(await call()).toBe('ran echo');

    const asked = issuer.requests.map(({ scope }) => scope);
    expect(asked).toEqual(['read', 'read write', 'read write admin', 'read write']);
  });

  it('never has more scopes than are configured', async () => {
    const { issuer, connect } = await setUp({ scopes: ['read'] });
    const call = await connect();

    expect(await call('needs-write')).toContain('It wants the scope "write"');
    expect(await call()).toBe('ran echo');
    expect(issuer.requests).toHaveLength(1);
  });

  it('is not sought from another issuer, even after a restart, until a logout', async () => {
    const { protection, firewall, connect } = await setUp();
    const call = await connect();
    const other = await TokenIssuer.start();
    protection.issuer = other;

    expect(await call()).toContain(`is now "${other.url}"`);
    await firewall.stop();
    await firewall.start();
    await expect(connect()).rejects.toThrow('mcp-firewall logout up');
    expect(other.requests).toEqual([]);

    await firewall.cli(['logout', 'up']);
    expect(await (await connect())()).toBe('ran echo');
  });

  it('is sought from no issuer but the configured one, whatever another calls itself', async () => {
    const pinned = await TokenIssuer.start();
    const { issuer, connect } = await setUp({ issuer: pinned.url });

    await expect(connect()).rejects.toThrow(`should be "${pinned.url}"`);
    issuer.metadata = { issuer: pinned.url };
    await expect(connect()).rejects.toThrow("does not send the client's credentials");
    expect(issuer.requests).toEqual([]);
  });
});

function pemOf(key: KeyObject): string {
  return key.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** What the daemon has printed, and every file in its home but the user's own `given` ones. */
function everythingWritten(firewall: TestFirewall, given?: RegExp): string {
  const files = readdirSync(firewall.home.directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && !given?.test(entry.name))
    .map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1'));
  return [firewall.output(), ...files].join('\n');
}
