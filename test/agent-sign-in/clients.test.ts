/** Real OAuth clients, from their first 401 to a tool's result. */
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import * as next from '@modelcontextprotocol/client';
import { auth, UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Authority } from '../support/certificates.js';
import { createClaudeCode } from '../support/claude-code.js';
import { parseJsonLines } from '../support/firewall.js';
import { listen } from '../support/loopback.js';
import { guardServer } from '../support/route.js';
import {
  Applicant,
  CALLBACK,
  consent,
  MemoryProvider,
  openPrompt,
  statusWith,
  visit,
} from './agent.js';

const ECHO = { name: 'echo', arguments: { text: 'marmalade' } };

test("the SDK's client signs in, keeps its session through a refresh, and is ended by revoke", async () => {
  const { firewall, server } = await guardServer();
  const authProvider = new MemoryProvider();
  const open = () =>
    new StreamableHTTPClientTransport(new URL(firewall.url('up')), { authProvider });
  const client = new Client({ name: 'sdk', version: '1' });
  onTestFinished(() => client.close());
  const first = open();
  await expect(client.connect(first)).rejects.toThrow(UnauthorizedError);
  const back = await consent(firewall, authProvider.authorizationUrl!);
  await first.finishAuth(back.searchParams.get('code')!);
  await client.connect(open());
  expect((await client.callTool(ECHO)).isError).toBeFalsy();

  const before = authProvider.tokens()!;
  authProvider.saveTokens({ ...before, access_token: 'lapsed' });
  expect((await client.callTool(ECHO)).isError).toBeFalsy();
  const after = authProvider.tokens()!;
  expect(after.refresh_token).not.toBe(before.refresh_token);
  expect(server.processes).toHaveLength(1);
  expect(await firewall.records('--tool', 'echo')).toMatchObject(
    Array(2).fill({ agent: 'sdk-agent', agentVerified: true }),
  );
  expect(parseJsonLines((await firewall.cli(['agents', 'list', '--json'])).stdout)).toMatchObject([
    { name: 'sdk-agent', client: 'SDK Agent (up)', servers: ['up'], status: 'active' },
  ]);

  await firewall.cli(['agents', 'revoke', 'sdk-agent']);
  await expect(client.callTool(ECHO)).rejects.toThrow('refresh token is invalid');
  const events = (await firewall.records()).filter(({ kind }) => kind === 'token');
  expect(events.map(({ method }) => method)).toEqual([
    'agents/revoke',
    'agents/sign-in',
    'agents/consent',
  ]);
  const stored = ['', '-wal'].map((end) =>
    readFileSync(firewall.home.databaseFile + end, 'latin1'),
  );
  for (const token of [before, after].flatMap((pair) => [pair.access_token, pair.refresh_token!])) {
    expect([...stored, firewall.output()].some((text) => text.includes(token.slice(6, 28)))).toBe(
      false,
    );
  }
});

test('the 2.x client, which checks the issuer, signs in to all servers by the name localhost', async () => {
  const { firewall } = await guardServer({ to: 'http' });
  const url = new URL(firewall.url().replace('127.0.0.1', 'localhost'));
  let discovered: next.OAuthDiscoveryState | undefined;
  const authProvider = Object.assign(new MemoryProvider(), {
    discoveryState: () => discovered,
    saveDiscoveryState: (state: next.OAuthDiscoveryState) => void (discovered = state),
  });
  expect(await next.auth(authProvider, { serverUrl: url })).toBe('REDIRECT');
  const { searchParams } = await consent(firewall, authProvider.authorizationUrl!);
  expect(searchParams.get('iss')).toBe(url.origin);
  const transport = new next.StreamableHTTPClientTransport(url, { authProvider });
  await transport.finishAuth(searchParams);

  const client = new next.Client({ name: 'sdk', version: '2' });
  onTestFinished(() => client.close());
  await client.connect(transport);
  expect((await client.callTool({ ...ECHO, name: 'up__echo' })).isError).toBeFalsy();
});

// On macOS it would keep its tokens in this machine's keychain.
test.runIf(process.platform === 'linux')(
  'Claude Code, added with no header, signs in, refreshes and calls a tool',
  async () => {
    const config = { agent_sign_in: { access_token_lifetime: '1s' } };
    const { firewall, reconfigure } = await guardServer({ to: 'http', config });
    const claude = createClaudeCode();
    const opened = join(claude.project, 'opened');
    const browser = join(claude.project, 'browser');
    writeFileSync(opened, '');
    writeFileSync(browser, `#!/bin/sh\necho "$1" > '${opened}'\n`, { mode: 0o700 });
    claude.env.BROWSER = browser;
    await claude.cli(['mcp', 'add', '--transport', 'http', 'up', firewall.url('up')]);
    expect((await claude.cli(['mcp', 'list'])).stdout).toContain('Needs authentication');

    const login = claude.atTerminal(['mcp', 'login', 'up']);
    const url = await Promise.race([
      vi.waitUntil(() => readFileSync(opened, 'utf8').trim(), { timeout: 60_000 }),
      login.then(({ stdout }) => Promise.reject(new Error(stdout))),
    ]);
    await visit(await consent(firewall, url));
    expect(await login).toMatchObject({ code: 0 });

    const held = () => {
      const saved = readFileSync(join(claude.env.HOME!, '.claude', '.credentials.json'), 'utf8');
      return /"accessToken": ?"([^"]+)/.exec(saved)![1]!;
    };
    await expect.poll(() => statusWith(firewall.url('up'), held())).toBe(401);
    await reconfigure({ agent_sign_in: {} });
    const { results } = await claude.run({ name: 'mcp__up__echo', input: ECHO.arguments });
    expect(results).toMatchObject([{ isError: false }]);
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { agent: 'claude-code', agentVerified: true },
    ]);
  },
);

test('a metadata document is fetched from an allowed domain alone, and must be its own', async () => {
  const authority = new Authority();
  const fetched: string[] = [];
  const { port } = await listen(
    createServer(authority.server(), ({ url = '', headers }, response) => {
      fetched.push(url);
      const document = {
        client_id: `https://${headers.host}${url === '/borrowed' ? '/agent' : url}`,
        client_name: 'Described Agent',
        redirect_uris: [CALLBACK],
        token_endpoint_auth_method: url === '/keyed' ? 'private_key_jwt' : 'none',
        padding: url === '/large' ? 'x'.repeat(9000) : '',
      };
      if (url !== '/silent') {
        response.writeHead(url === '/moved' ? 302 : 200, { location: '/agent' });
        response.end(JSON.stringify(document));
      }
    }),
  );
  const { firewall, reconfigure } = await guardServer({
    to: 'http',
    env: { NODE_EXTRA_CA_CERTS: authority.certFile },
  });
  const site = `https://127.0.0.1:${port}`;
  const refusalOf = async (id: string) => (await visit(new Applicant(firewall, id).url())).text();

  expect(await refusalOf(`${site}/agent`)).toContain('not under agent_sign_in.client_domains');
  await reconfigure({
    agent_sign_in: { client_domains: ['127.0.0.1'], dynamic_registration: false },
  });
  expect(await refusalOf(`https://localhost:${port}/agent`)).toContain('not under');
  expect(await refusalOf(`${site}/x/../agent`)).toContain('plain https URL');
  expect(fetched).toEqual([]);

  const silent = refusalOf(`${site}/silent`);
  expect(await refusalOf(`${site}/moved`)).toContain('answered with 302');
  expect(await refusalOf(`${site}/borrowed`)).toContain('another client_id');
  expect(await refusalOf(`${site}/large`)).toContain('larger than');
  expect(await refusalOf(`${site}/keyed`)).toContain('token_endpoint_auth_method');
  expect(fetched).not.toContain('/agent');

  const provider = new MemoryProvider(CALLBACK, `${site}/agent`);
  const serverUrl = firewall.url('up');
  await auth(provider, { serverUrl });
  expect((await openPrompt(provider.authorizationUrl!)).html).toContain('Described Agent');
  const back = await consent(firewall, provider.authorizationUrl!);
  await auth(provider, { serverUrl, authorizationCode: back.searchParams.get('code')! });
  const token = provider.tokens()!.access_token;
  expect(await statusWith(serverUrl, token)).toBe(200);

  await reconfigure({});
  expect(await statusWith(serverUrl, token)).toBe(401);
  expect(await silent).toContain('timeout');
});
