/** The whole of a sign-in with real parts: oidc-provider, Chromium and gnome-keyring. */
import { createServer } from 'node:http';
import Provider, { errors } from 'oidc-provider';
import { expect, it } from 'vitest';
import { openPage } from '../support/browser.js';
import { startFirewall } from '../support/firewall.js';
import { startKeyring } from '../support/keyring.js';
import { listen } from '../support/loopback.js';
import { connectAgent } from '../support/raw-agent.js';
import type { Json } from '../support/transcript.js';
import { ProtectedServer } from './protected-server.js';
import { spawnLogin, whoami } from './scene.js';
import { tracesOf } from './traces.js';
import { makeKeyPair } from '../support/keys.js';

async function startProviderAndServer() {
  const listener = createServer();
  const issuer = `http://127.0.0.1:${(await listen(listener)).port}`;
  const server = await ProtectedServer.start(issuer, async (value) => {
    const token = await provider.AccessToken.find(value);
    return token?.aud === server.url
      ? { person: token.accountId, scopes: [...token.scopes] }
      : undefined;
  });
  const { privateKey } = makeKeyPair('rsa', { modulusLength: 2048 });
  const provider: Json = new Provider(issuer, {
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: ['for this test alone'] },
    findAccount: (_context: unknown, accountId: string) => ({
      accountId,
      claims: () => ({ sub: accountId }),
    }),
    ttl: { AccessToken: 3600, RefreshToken: 3600, Grant: 3600, Interaction: 600, Session: 600 },
    features: {
      registration: { enabled: true },
      revocation: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo(_context: unknown, resource: string) {
          if (resource !== server.url) {
            throw new errors.InvalidTarget();
          }
          return { scope: 'read write', accessTokenFormat: 'opaque' };
        },
      },
    },
  });
  const issued: { access_token: string; refresh_token: string }[] = [];
  provider.on('grant.success', ({ body }: Json) => issued.push(body));
  listener.on('request', provider.callback());
  return { provider, server, issued };
}

it('signs in once in a browser, stays so over a restart and a refresh, and revokes', async () => {
  const [keyring, page] = [await startKeyring(), await openPage()];
  const { provider, server, issued } = await startProviderAndServer();
  const config = { servers: { tracker: { url: server.url } }, policy: { default: 'allow' } };
  const firewall = await startFirewall(config, { env: keyring.env });
  const stored = async () => (await keyring.entries()).join();

  const login = await spawnLogin(firewall, 'tracker', '--no-browser');
  await page.goto(login.url);
  await page.fill('[name=login]', 'ada');
  await page.fill('[name=password]', 'any');
  await page.getByRole('button', { name: 'Sign-in' }).click();
  await page.getByRole('button', { name: 'Continue' }).click();
  await page.getByText('You are signed in').waitFor();
  const loggedIn = await login.outcome;
  expect(loggedIn).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Signed in to "tracker"'),
  });
  expect(await stored()).toContain(issued[0]!.refresh_token);

  await firewall.stop();
  await firewall.start();
  const agent = await connectAgent(firewall, 'stdio', 'tracker');
  expect(await whoami(agent)).toBe('ada');
  expect(issued).toHaveLength(1);

  await (await provider.AccessToken.find(issued[0]!.access_token)).destroy();
  expect(await whoami(agent)).toBe('ada');
  const { access_token, refresh_token } = issued[1]!;
  expect(await stored()).toContain(refresh_token);
  expect(await provider.RefreshToken.find(refresh_token)).toBeDefined();

  const loggedOut = await firewall.cli(['logout', 'tracker']);
  expect(loggedOut).toMatchObject({ code: 0, stderr: '' });
  expect(await provider.AccessToken.find(access_token)).toBeUndefined();
  expect(await provider.RefreshToken.find(refresh_token)).toBeUndefined();
  expect(await keyring.entries()).toEqual([]);
  expect(await whoami(agent)).toContain('mcp-firewall login tracker');

  const tokens = issued.flatMap((reply) => [reply.access_token, reply.refresh_token]);
  expect(tracesOf(tokens, firewall, [agent, JSON.stringify([loggedIn, loggedOut])])).toEqual([]);
});
