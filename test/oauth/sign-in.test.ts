import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { listen } from '../support/loopback.js';
import { startServer } from '../support/scripted-server.js';
import { latch, said, shareDaemon, spawnLogin, whoami } from './scene.js';

const setScene = shareDaemon();

function callbackOf(url: string): URL {
  return new URL(new URL(url).searchParams.get('redirect_uri') ?? '');
}

/** Fails unless the port is free. Gives the function that frees it again. */
async function occupy({ port }: URL): Promise<() => Promise<unknown>> {
  const holder = createServer();
  await once(holder.listen(Number(port), '127.0.0.1'), 'listening');
  const free = () => new Promise((resolve) => holder.close(resolve));
  onTestFinished(async () => void (await free()));
  return free;
}

describe('a server that nobody has signed in to', () => {
  it.each(['stdio', 'http'] as const)(
    'tells an agent over %s how to, and then serves it',
    async (transport) => {
      const scene = await setScene();
      const agent = await scene.open(transport);

      expect(said(await agent.initialize())).toContain(scene.howToSignIn);
      expect(await scene.status()).toMatchObject({ signIn: 'needed' });
      expect(scene.provider.seen).toEqual([]);

      await scene.login();
      expect((await agent.initialize()).result).toBeDefined();
      expect(await whoami(agent)).toBe('ada');
    },
  );

  it('does not hold up the others, and joins them for an agent that stays connected', async () => {
    const scene = await setScene();
    await scene.configure({}, { plain: (await startServer('http')).config });
    const agent = await scene.connect('stdio', null);
    const tool = `${scene.name}__whoami`;
    expect(await agent.toolNames()).toEqual(['plain__echo']);
    expect(await whoami(agent, tool)).toContain(scene.howToSignIn);

    await scene.login();

    await agent.waitFor('notifications/tools/list_changed');
    expect(await agent.toolNames()).toEqual([tool, 'plain__echo']);
    expect(await whoami(agent, tool)).toBe('ada');
  });

  it('may refuse only its stream and calls, and one sign-in serves all who met that', async () => {
    const scene = await setScene();
    const { server, provider } = scene;
    server.isOpen = ({ method }, body) => method !== 'GET' && body.method !== 'tools/call';
    server.documents = {
      '/named': { resource: server.url, authorization_servers: [provider.url] },
    };
    server.challenge = 'Bearer resource_metadata="/named", scope="mail"';
    const agents = await Promise.all([scene.connect(), scene.connect(), scene.connect()]);
    for (const answer of await Promise.all(agents.map((agent) => whoami(agent)))) {
      expect(answer).toContain(scene.howToSignIn);
    }
    await expect.poll(() => server.refused.map(({ method }) => method)).toContain('GET');
    await agents[0].toolNames();
    expect(await scene.status()).toMatchObject({ signIn: 'needed' });
    expect(provider.seen).toEqual([]);

    await scene.login();

    expect(await Promise.all(agents.map((agent) => whoami(agent)))).toEqual(['ada', 'ada', 'ada']);
    expect(provider.sentTo('/authorize')).toMatchObject([{ scope: 'mail' }]);
    await expect.poll(() => server.scripted.streamCount).toBe(3);
  });
});

describe('a sign-in', () => {
  it('is one for all who ask, and outlives the command that began it', async () => {
    const scene = await setScene();
    const first = await spawnLogin(scene.firewall, scene.name, '--no-browser');
    const second = await spawnLogin(scene.firewall, scene.name, '--no-browser');
    first.child.kill('SIGKILL');
    await first.outcome;

    expect(await scene.visit(first.url)).toContain('You are signed in');

    expect(await second.outcome).toMatchObject({
      code: 0,
      stdout: `${first.url}\nSigned in to "${scene.name}".\n`,
    });
    expect(scene.provider.sentTo('/register')).toHaveLength(1);
  });

  it('belongs to an entry, so two with one URL are two accounts', async () => {
    const scene = await setScene();
    await scene.configure({}, { other: { url: scene.server.url } });
    await scene.login();
    await expect(scene.connect('http', 'other')).rejects.toThrow('mcp-firewall login other');
    scene.provider.person = 'grace';
    await scene.login('other');
    const [ada, grace] = [await scene.connect(), await scene.connect('http', 'other')];
    expect([await whoami(ada), await whoami(grace)]).toEqual(['ada', 'grace']);

    await scene.control.logout('other');

    expect(await whoami(ada)).toBe('ada');
    expect(await whoami(grace)).toContain('mcp-firewall login other');
  });

  it('does not follow its entry to another URL, issuer or client', async () => {
    const scene = await setScene();
    const elsewhere = await startServer('http');
    await scene.login();

    await scene.configure({ url: elsewhere.url });
    await scene.connect();
    for (const oauth of [{ client_id: 'another' }, { issuer: 'https://other.example' }]) {
      await scene.configure({ oauth });
      await expect(scene.connect()).rejects.toThrow(scene.howToSignIn);
    }

    expect(elsewhere.httpRequests.flatMap(({ headers }) => headers.authorization ?? [])).toEqual(
      [],
    );
    await scene.configure({ oauth: { scopes: ['read'] } });
    expect(await whoami(await scene.connect())).toBe('ada');
  });

  it('is refused with the cause for a server that is unknown, or local', async () => {
    const scene = await setScene();
    await scene.configure({}, { local: { command: 'nothing' } });

    expect(await scene.cli(['login', 'absent'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('is not in the config'),
    });
    await expect(scene.login('local')).rejects.toThrow('runs on this machine');
  });
});

describe("the browser's return", () => {
  it('with another state changes nothing', async () => {
    const scene = await setScene();
    const url = await scene.startLogin();

    for (const query of ['?code=forged&state=guessed', '?code=forged', '?error=access_denied']) {
      expect(await scene.visit(callbackOf(url).href + query)).toContain(
        'does not belong to the sign-in that is in progress',
      );
    }

    expect(scene.provider.sentTo('/token')).toEqual([]);
    expect(await scene.visit(url)).toContain('You are signed in');
  });

  it('from another issuer, or none, is not believed, not even its error', async () => {
    const scene = await setScene();
    const { provider } = scene;
    const answers: [object, RegExp][] = [
      [{ iss: undefined }, /names no issuer/],
      [{ iss: `${provider.url}/` }, /names the issuer/],
      [{ iss: 'https://other.example', error: 'call_us' }, /^(?!.*call_us).*names the issuer/],
      [{ code: undefined, error: 'access_denied' }, /refused with "access_denied"/],
    ];

    for (const [changes, cause] of answers) {
      provider.habits['/authorize'] = (_, usual) => ({ back: { ...usual().back, ...changes } });
      await expect(scene.login()).rejects.toThrow(cause);
    }

    expect(provider.sentTo('/token')).toEqual([]);
  });

  it('needs no issuer from a provider that promises none', async () => {
    const scene = await setScene();
    scene.provider.metadata = { authorization_response_iss_parameter_supported: undefined };
    scene.provider.habits['/authorize'] = (_, usual) => ({
      back: { ...usual().back, iss: undefined },
    });

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });

  it("shows the provider's words as plain text", async () => {
    const scene = await setScene();
    scene.provider.habits['/authorize'] = (_, usual) => ({
      back: { ...usual().back, error: '<script>' },
    });

    const page = await fetch(await scene.startLogin());

    expect(page.headers.get('content-type')).toMatch(/^text\/plain/);
    expect(await page.text()).toContain('The sign-in failed');
  });
});

describe('the callback', () => {
  it('is at exactly the configured address, and names a conflict over its port', async () => {
    const scene = await setScene();
    const holder = await listen(createServer());
    const redirect_uri = `http://localhost:${holder.port}/oauth/slack`;
    await scene.configure({
      oauth: { ...(await scene.registerClient([redirect_uri])), redirect_uri },
    });
    await expect(scene.login()).rejects.toThrow(`The port of ${redirect_uri} is taken`);

    await holder.halt();

    expect(await whoami(await scene.signedInAgent())).toBe('ada');
  });

  it('is there only during a sign-in, and moves when its last port is taken', async () => {
    const scene = await setScene();
    const url = await scene.startLogin();
    const early = connect(Number(callbackOf(url).port), '127.0.0.1')
      .on('error', () => undefined)
      .resume();
    const closed = new Promise((resolve) => early.on('close', resolve));
    await once(early, 'connect');
    await scene.visit(url);
    await closed;
    const free = await occupy(callbackOf(url));

    await scene.login();
    await free();
    await scene.restart();
    await scene.login();

    const registered = scene.provider
      .sentTo('/register')
      .flatMap(({ redirect_uris }) => redirect_uris);
    expect(scene.provider.sentTo('/token').map(({ redirect_uri }) => redirect_uri)).toEqual(
      registered,
    );
    expect(await whoami(await scene.connect())).toBe('ada');
  });
});

describe('a server that wants more scopes', () => {
  it('gets them with the old ones at the next sign-in, whatever happens in between', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    expect(await whoami(agent, 'needs-write')).toMatch(
      /more access than was granted \("write"\).*login/,
    );
    await whoami(agent, 'needs-admin');
    expect(scene.provider.refreshes).toEqual([]);
    scene.server.challenge += ', scope="read"';
    scene.provider.accessTokens.clear();
    expect(await whoami(agent)).toBe('ada');
    expect(await scene.status()).toMatchObject({ signIn: 'needed' });

    await scene.login();
    expect(await whoami(agent, 'needs-write')).toBe('ada');
    expect(await scene.status()).toMatchObject({ signIn: 'signed-in' });
    scene.provider.accessTokens.clear();
    scene.provider.refreshTokens.clear();
    await scene.restart();
    await scene.login();

    expect(scene.provider.sentTo('/authorize').map(({ scope }) => scope)).toEqual([
      'read',
      'read write admin',
      'read write admin',
    ]);
  });

  it('does not spoil later sign-ins with one that is not to be had', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    scene.provider.habits['/authorize'] = ({ params }, usual) => ({
      back: { ...usual().back, error: params.scope === 'read' ? undefined : 'invalid_scope' },
    });
    await whoami(agent, 'needs-root');

    await expect(scene.login()).rejects.toThrow('invalid_scope');

    expect(await whoami(agent)).toBe('ada');
    await scene.login();
  });
});

describe('logout', () => {
  it('revokes both tokens and turns connected agents away, though the second is gone already', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    scene.provider.habits['/revoke'] = ({ params }, usual) =>
      params.token_type_hint === 'access_token'
        ? { status: 400, body: { error: 'invalid_token' } }
        : usual();

    expect(await scene.cli(['logout', scene.name])).toEqual({
      code: 0,
      stdout: `Signed out of "${scene.name}".\n`,
      stderr: '',
    });

    expect(scene.provider.sentTo('/revoke').map(({ token }) => token)).toEqual(
      scene.provider.secrets.toReversed(),
    );
    expect(await whoami(agent)).toContain(scene.howToSignIn);
    expect(await scene.control.logout(scene.name)).toEqual({ wasSignedIn: false });
  });

  it('warns when the provider does not revoke, without repeating the token', async () => {
    const scene = await setScene();
    await scene.login();
    scene.provider.habits['/revoke'] = ({ params }) => ({
      body: { ok: false, error: `kept ${params.token}` },
    });

    const { stderr } = await scene.cli(['logout', scene.name]);

    expect(stderr).toMatch(/kept \[secret\].*may work until they expire/);
  });

  it('revokes for a server that has left the config', async () => {
    const scene = await setScene();
    await scene.login();
    await scene.cli(['servers', 'remove', scene.name]);

    expect(await scene.control.logout(scene.name)).toEqual({ wasSignedIn: true });
    expect(scene.provider.sentTo('/revoke')).toHaveLength(2);
  });

  it("sends neither old tokens to a new provider, nor the new client's secret to the old", async () => {
    const scene = await setScene();
    await scene.configure({ oauth: await scene.registerClient() });
    await scene.login();
    const revocation_url = `${scene.server.origin}/revoke`;
    await scene.configure({
      oauth: { client_id: 'new', client_secret: 'of-the-new-client', revocation_url },
    });

    expect((await scene.control.logout(scene.name)).warning).toContain('may work');

    expect(scene.server.scripted.httpRequests.map(({ url }) => url)).not.toContain('/revoke');
    expect(atob(scene.provider.seen.at(-1)!.headers.authorization!.slice(6))).toBe('my%20app:');
  });

  it('is not undone by a sign-in that was about to finish', async () => {
    const scene = await setScene();
    const provider = latch();
    scene.provider.habits['/token'] = (_, usual) => provider.then(usual);
    const page = scene.visit(await scene.startLogin());
    await expect.poll(() => scene.provider.sentTo('/token')).toHaveLength(1);

    await scene.control.logout(scene.name);
    provider.open();

    expect(await page).toContain('cancelled');
    await expect(scene.connect()).rejects.toThrow(scene.howToSignIn);
  });
});
