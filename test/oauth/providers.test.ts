/** The habits of real providers, as their users have reported them. */
import { describe, expect, it } from 'vitest';
import { METADATA, refusal } from './mock-provider.js';
import { RESOURCE_METADATA } from './protected-server.js';
import { ANY_PORT, shareDaemon, whoami, type Scene } from './scene.js';

const setScene = shareDaemon();

describe('a token endpoint', () => {
  it('is not taken to have signed anyone in by HTTP 200 with an error, or with no token', async () => {
    const scene = await setScene();
    const bodies: [unknown, string][] = [
      [{ error: 'incorrect_client_credentials' }, 'incorrect_client_credentials'],
      [
        'error=bad_verification_code&error_description=It+is+wrong.',
        'bad_verification_code: It is wrong.',
      ],
      [{ ok: false, error: 'bad_redirect_uri' }, 'bad_redirect_uri'],
      [{ error: 'slow_down', access_token: 'given-all-the-same' }, 'slow_down'],
      [{ token_type: 'bearer', access_token: '' }, 'without a token'],
      ['<html>Maintenance</html>', 'without a token'],
    ];

    for (const [body, cause] of bodies) {
      scene.provider.habits['/token'] = () => ({ body });
      await expect(scene.login()).rejects.toThrow(cause);
      expect(await scene.status()).toMatchObject({ signIn: 'needed' });
    }
    expect(scene.server.token).toBe('');
  });

  it('is asked for JSON, and may answer with a form all the same', async () => {
    const scene = await setScene();
    scene.provider.habits['/token'] = (_, usual) => ({
      body: new URLSearchParams(usual().body).toString(),
    });
    const agent = await scene.signedInAgent();

    scene.pass(61);

    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(1);
    const asked = scene.provider.seen.filter(({ path }) => path === '/token');
    expect(asked.map(({ headers }) => headers.accept)).toEqual([
      'application/json',
      'application/json',
    ]);
  });

  it("may nest the user's token under authed_user", async () => {
    const scene = await setScene();
    scene.provider.habits['/token'] = (_, usual) => ({
      body: { ok: true, authed_user: { ...usual().body, token_type: 'user', scope: 'read,chat' } },
    });

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });
});

describe('a provider without dynamic registration', () => {
  it('is said to need a client or a token, and works with a client', async () => {
    const scene = await setScene();
    scene.provider.habits['/register'] = () => ({ status: 404 });
    const advice = /"client_id" and "client_secret".*token in its "headers"/;
    await expect(scene.login()).rejects.toThrow(advice);
    scene.provider.metadata = { registration_endpoint: undefined };
    await expect(scene.login()).rejects.toThrow(advice);

    await scene.configure({ oauth: await scene.registerClient() });

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });

  it('works with a token in a header, and then no longer shows as needing a sign-in', async () => {
    const scene = await setScene();
    await expect(scene.connect()).rejects.toThrow(scene.howToSignIn);
    const token = scene.provider.newSecret();
    scene.provider.accessTokens.set(token, { client: '', scopes: [], person: 'bot', request: {} });
    await scene.cli(['secrets', 'set', 'static'], token);

    await scene.configure({ headers: { Authorization: 'Bearer ${secret:static}' } });

    expect(await whoami(await scene.connect())).toBe('bot');
    expect(await scene.status()).toMatchObject({ signIn: 'none' });
    await expect(scene.login()).rejects.toThrow('has a credential in its "headers"');
    expect(scene.provider.seen).toEqual([]);
  });
});

describe('registration', () => {
  it('has only standard fields, and no grant that the provider lacks', async () => {
    const scene = await setScene();
    scene.provider.metadata = { grant_types_supported: ['authorization_code'] };

    await scene.login();

    expect(scene.provider.sentTo('/register')).toEqual([
      {
        client_name: 'MCP Firewall',
        application_type: 'native',
        redirect_uris: [expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+\/callback$/)],
        grant_types: ['authorization_code'],
        response_types: ['code'],
        token_endpoint_auth_method: 'none',
        scope: 'read',
      },
    ]);
  });

  it('is tried again without scopes when the provider refuses them there', async () => {
    const scene = await setScene();
    scene.provider.habits['/register'] = ({ params }, usual) =>
      params.scope ? refusal('invalid_client_metadata') : usual();

    await scene.login();

    expect(scene.provider.sentTo('/authorize')).toMatchObject([{ scope: 'read' }]);
  });

  it('may give a secret, which renews the token after a restart', async () => {
    const scene = await setScene();
    scene.provider.metadata = { token_endpoint_auth_methods_supported: ['client_secret_post'] };
    await scene.login();
    await scene.restart();
    scene.provider.accessTokens.clear();

    expect(await whoami(await scene.connect())).toBe('ada');
    expect(scene.provider.refreshes).toMatchObject([{ client_secret: scene.provider.secrets[0] }]);
  });
});

describe('the resource parameter', () => {
  const resourcesSent = ({ provider }: Scene) =>
    [...provider.sentTo('/authorize'), ...provider.sentTo('/token')].map(
      ({ resource }) => resource,
    );

  it.each([
    ['replaced', 'api://x', 'api://x'],
    ['left out', false, undefined],
  ])('can be %s, alike at sign-in, exchange and refresh', async (_, resource, sent) => {
    const scene = await setScene();
    scene.provider.habits['/authorize'] = ({ params }, usual) => {
      const { back } = usual();
      return {
        back:
          params.resource === sent ? back : { ...back, code: undefined, error: 'invalid_target' },
      };
    };
    await expect(scene.login()).rejects.toThrow(/invalid_target.*"resource"/);
    scene.provider.seen.length = 0;

    await scene.configure({ oauth: { resource, scopes: ['api://x/y'] } });
    const agent = await scene.signedInAgent();
    scene.pass(61);

    expect(await whoami(agent)).toBe('ada');
    expect(resourcesSent(scene)).toEqual([sent, sent, sent]);
  });

  it.each(['', '/'])('is the advertised origin with %j after it, untouched', async (end) => {
    const scene = await setScene();
    const resource = scene.server.origin + end;
    scene.server.describe({ resource });
    const agent = await scene.signedInAgent();
    scene.pass(61);

    await whoami(agent);

    expect(resourcesSent(scene)).toEqual([resource, resource, resource]);
  });

  it("comes from the challenge's document, else the path's, else the root's", async () => {
    const scene = await setScene();
    const { server, provider } = scene;
    const document = (scope: string) => ({
      resource: server.url,
      authorization_servers: [provider.url],
      scopes_supported: [scope],
    });
    const paths = ['/named', `${RESOURCE_METADATA}/mcp`, RESOURCE_METADATA];
    server.documents = Object.fromEntries(paths.map((path) => [path, document(path)]));
    server.challenge = `Basic realm="x", Bearer resource_metadata="${server.origin}/named"`;

    for (const path of paths) {
      await scene.login();
      await scene.control.logout(scene.name);
      server.documents[path] = path === '/named' ? 404 : 500;
    }

    expect(provider.sentTo('/authorize').map(({ scope }) => scope)).toEqual(paths);
  });

  it("is not another server's", async () => {
    const scene = await setScene();
    scene.server.describe({ resource: `${scene.server.origin}/other` });

    await expect(scene.login()).rejects.toThrow('which is not its own URL');
    expect(scene.provider.seen).toEqual([]);
  });
});

describe('a refresh token', () => {
  const onlyIf = (isGiven: (request: Record<string, string>) => unknown, scene: Scene) => {
    scene.provider.habits['/token'] = (_, usual) => {
      const { body } = usual();
      const { request } = scene.provider.accessTokens.get(body.access_token)!;
      return { body: isGiven(request) ? body : { ...body, refresh_token: undefined } };
    };
  };

  it.each([
    [['read'], 'read offline_access'],
    [undefined, 'offline_access'],
  ])('is asked for with offline_access where that is listed, beside %j', async (listed, scope) => {
    const scene = await setScene();
    scene.server.describe({ scopes_supported: listed });
    scene.provider.metadata = { scopes_supported: ['openid', 'offline_access'] };
    onlyIf((request) => request.scope?.includes('offline_access'), scene);
    const agent = await scene.signedInAgent();

    scene.pass(61);

    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.sentTo('/authorize')).toMatchObject([{ scope, prompt: 'consent' }]);
  });

  it('shows as missing, with the time at which the sign-in ends', async () => {
    const scene = await setScene();
    onlyIf(() => false, scene);
    const agent = await scene.signedInAgent();
    expect(scene.provider.sentTo('/authorize')).toMatchObject([{ scope: 'read' }]);
    expect((await scene.cli(['servers', 'list'])).stdout).toMatch(
      /signed in until \d{4}-.*cannot be renewed/,
    );

    scene.pass(59);
    expect(await whoami(agent)).toBe('ada');
    scene.pass(2);

    expect(await scene.status()).toMatchObject({ signIn: 'needed' });
    expect(await whoami(agent)).toContain(scene.howToSignIn);
  });

  it('can be asked for with extra parameters', async () => {
    const scene = await setScene();
    onlyIf((request) => request.access_type === 'offline' && request.prompt === 'consent', scene);
    await scene.configure({
      oauth: { auth_params: { access_type: 'offline', prompt: 'consent' } },
    });
    const agent = await scene.signedInAgent();

    scene.pass(61);

    expect(await whoami(agent)).toBe('ada');
  });

  it('is kept when a renewal gives no new one', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    onlyIf(() => false, scene);

    for (let hour = 0; hour < 2; hour += 1) {
      scene.provider.spent.clear();
      scene.pass(61);
      expect(await whoami(agent)).toBe('ada');
    }

    const [first, second] = scene.provider.refreshes;
    expect(second.refresh_token).toBe(first.refresh_token);
  });
});

describe('an issuer', () => {
  it('that is not the advertised one is refused with both names, until it is pinned', async () => {
    const scene = await setScene();
    const { provider, server } = scene;
    server.describe({ authorization_servers: [`${provider.url}/tenant`] });
    provider.habits[`${METADATA}/tenant`] = () => ({ body: provider.document });
    await expect(scene.login()).rejects.toThrow(
      `should be "${provider.url}/tenant", but calls itself "${provider.url}"`,
    );

    await scene.configure({ oauth: { issuer: provider.url } });

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });

  it("on a sibling host can be pinned, but a client's secret does not follow that", async () => {
    const scene = await setScene();
    const issuer = (scene.provider.issuer = 'https://cf.tracker.example');
    await expect(scene.login()).rejects.toThrow(`calls itself "${issuer}"`);
    await scene.configure({ oauth: { issuer, ...(await scene.registerClient()) } });
    await expect(scene.login()).rejects.toThrow("does not send the client's credentials");

    await scene.configure({ oauth: { issuer } });

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });

  it('with a path is looked for at both inserted forms, and then at the appended one', async () => {
    const scene = await setScene();
    const { provider } = scene;
    const appended = '/realms/r/.well-known/openid-configuration';
    provider.issuer = `${provider.url}/realms/r`;
    scene.server.describe({ authorization_servers: [provider.issuer] });
    provider.habits[`${METADATA}/realms/r`] = () => ({ status: 500 });
    provider.habits['/.well-known/openid-configuration/realms/r'] = () => ({ body: '<html>' });
    provider.habits[appended] = () => ({ body: provider.document });

    await scene.login();

    expect(provider.seen.slice(0, 3).map(({ path }) => path)).toEqual([
      `${METADATA}/realms/r`,
      '/.well-known/openid-configuration/realms/r',
      appended,
    ]);
  });

  it('that does not advertise PKCE is not used', async () => {
    const scene = await setScene();
    scene.provider.metadata = { code_challenge_methods_supported: undefined };

    await expect(scene.login()).rejects.toThrow('PKCE');
    expect(scene.provider.sentTo('/register')).toEqual([]);
  });
});

describe('a configured client', () => {
  it.each(['header', 'params'])(
    'needs no discovery, and sends its secret in the %s',
    async (auth_style) => {
      const scene = await setScene();
      const { provider } = scene;
      scene.server.documents = {};
      await scene.configure({
        oauth: {
          ...(await scene.registerClient()),
          auth_style,
          auth_url: `${provider.url}/authorize?tenant=7`,
          token_url: `${provider.url}/token`,
          revocation_url: `${provider.url}/revoke`,
          scopes: ['repo', 'user'],
          token_params: { audience: 'api' },
        },
      });
      const agent = await scene.signedInAgent();
      scene.pass(61);
      expect(await whoami(agent)).toBe('ada');
      await scene.control.logout(scene.name);

      const [authorize, ...rest] = provider.seen;
      expect(authorize?.params).toMatchObject({
        tenant: '7',
        scope: 'repo user',
        resource: scene.server.url,
      });
      expect(rest.map(({ path }) => path)).toEqual(['/token', '/token', '/revoke', '/revoke']);
      expect(provider.sentTo('/token')).toMatchObject([{ audience: 'api' }, { audience: 'api' }]);
      for (const { headers, params } of rest) {
        expect({ header: 'authorization' in headers, params: 'client_secret' in params }).toEqual({
          header: false,
          params: false,
          [auth_style]: true,
        });
      }
    },
  );

  it('may be a metadata document, where the provider takes one', async () => {
    const scene = await setScene();
    const client_metadata_url = 'https://app.example/client.json';
    scene.provider.clients.set(client_metadata_url, {});
    await scene.configure({ oauth: { client_metadata_url, redirect_uri: ANY_PORT } });
    await scene.login();
    scene.provider.metadata = { client_id_metadata_document_supported: true };

    const agent = await scene.signedInAgent();
    scene.pass(61);

    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.sentTo('/token').map(({ client_id }) => client_id)).toEqual([
      'client-1',
      client_metadata_url,
      client_metadata_url,
    ]);
  });
});
