import { copyFileSync, mkdirSync, renameSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { statelessAgent } from '../support/stateless.js';
import { refusal } from './mock-provider.js';
import { latch, shareDaemon, whoami, type Scene } from './scene.js';

const setScene = shareDaemon();

function keychainOf({ firewall }: Scene): string {
  return join(firewall.home.directory, 'keychain.enc');
}

/** Makes the keychain fail, and gives the function that mends it. */
function breakKeychain(scene: Scene): () => void {
  const file = keychainOf(scene);
  renameSync(file, `${file}.aside`);
  mkdirSync(file);
  return () => {
    rmdirSync(file);
    renameSync(`${file}.aside`, file);
  };
}

describe('twenty agents with a single-use refresh token', () => {
  async function crowd(scene: Scene) {
    await scene.login();
    const agents = await Promise.all(
      Array.from({ length: 20 }, (_, index) => scene.connect(index < 3 ? 'stdio' : 'http')),
    );
    await expect.poll(() => scene.server.scripted.streamCount).toBe(20);
    return agents;
  }

  it('share one refresh when the token has run out', async () => {
    const scene = await setScene();
    const agents = await crowd(scene);
    scene.provider.habits['/token'] = async (_, usual) => {
      const calls = () => scene.firewall.records('--server', scene.name, '--tool', 'whoami');
      await expect.poll(calls).toHaveLength(20);
      return usual();
    };
    scene.provider.accessTokens.clear();
    scene.pass(61);

    const answers = await Promise.all(agents.map((agent) => whoami(agent)));

    expect(answers).toEqual(Array(20).fill('ada'));
    expect(scene.provider.refreshes).toHaveLength(1);
    expect(scene.server.refused.filter(({ body }) => body.method === 'tools/call')).toEqual([]);
  });

  it('share one refresh when the server refuses it, also those who hear of that late', async () => {
    const scene = await setScene();
    const { server, provider } = scene;
    const agents = await crowd(scene);
    const calls = () => server.scripted.all('tools/call');
    server.refused.length = 0;
    server.beforeRefusing = async () => {
      const isLate = server.refused.length > 10;
      await expect.poll(() => server.refused).toHaveLength(20);
      await expect.poll(() => calls().length).toBeGreaterThanOrEqual(isLate ? 10 : 0);
    };
    provider.accessTokens.clear();

    const answers = await Promise.all(agents.map((agent) => whoami(agent)));

    expect(answers).toEqual(Array(20).fill('ada'));
    expect(provider.refreshes).toHaveLength(1);
    expect(calls()).toHaveLength(20);
  });
});

describe('a token', () => {
  it('is renewed shortly before it runs out, and no sooner', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const first = scene.server.token;

    scene.pass(50);
    await whoami(agent);
    expect(scene.provider.refreshes).toEqual([]);
    scene.pass(9.1);

    await expect.poll(() => whoami(agent).then(() => scene.server.token)).not.toBe(first);
    expect(scene.provider.refreshes).toHaveLength(1);
  });

  it('serves on while its early renewal hangs', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const first = scene.server.token;
    const provider = latch();
    scene.provider.habits['/token'] = (_, usual) => provider.then(usual);
    scene.pass(59.1);

    expect(await whoami(agent)).toBe('ada');
    provider.open();

    await expect.poll(() => whoami(agent).then(() => scene.server.token)).not.toBe(first);
    expect(scene.provider.refreshes).toHaveLength(1);
  });

  it('is renewed on a 401 though an early renewal has just failed', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    scene.provider.habits['/token'] = () => ({ status: 503 });
    scene.pass(59.1);
    expect(await whoami(agent)).toBe('ada');

    delete scene.provider.habits['/token'];
    scene.provider.accessTokens.clear();

    expect(await whoami(agent)).toBe('ada');
  });

  it('is renewed for a server and an agent of the stateless protocol', async () => {
    const scene = await setScene('new');
    const agent = await statelessAgent(scene.firewall, scene.name, {
      transport: 'http',
      token: scene.agentToken,
    });
    expect(await whoami(agent)).toContain(scene.howToSignIn);
    await scene.login();
    expect(await whoami(agent)).toBe('ada');

    scene.provider.accessTokens.clear();

    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(1);
  });

  it('is not renewed again and again for a server that takes none', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    scene.server.isBarred = () => true;

    expect(await whoami(agent)).toContain('refuses even a token that has just been renewed');
    expect(await whoami(agent)).toContain(scene.howToSignIn);
    expect(scene.provider.refreshes).toHaveLength(1);
    expect(await scene.status()).toMatchObject({ signIn: 'needed' });

    scene.server.isBarred = () => false;
    expect(await whoami(agent)).toBe('ada');
    expect(await scene.status()).toMatchObject({ signIn: 'signed-in' });
  });

  it('stays good though the server declines its stream with a 401', async () => {
    const scene = await setScene();
    await scene.login();
    scene.server.isBarred = ({ method }) => method === 'GET';
    const agent = await scene.connect();
    await expect
      .poll(() => scene.server.refused.filter(({ method }) => method === 'GET'))
      .toHaveLength(2);

    expect(await scene.status()).toMatchObject({ signIn: 'signed-in' });
    scene.provider.accessTokens.clear();
    expect(await whoami(agent)).toBe('ada');
  });
});

describe('a refresh that fails', () => {
  it.each([
    ['invalid_grant', 400],
    ['bad_refresh_token', 200],
    ['invalid_client', 401],
  ])('with %s is not tried again, and the server needs a sign-in', async (code, status) => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    scene.provider.clients.clear();
    scene.provider.habits['/token'] = () => refusal(code, status);
    scene.pass(61);

    const { result } = await agent.call('whoami');
    expect(result).toMatchObject({
      isError: true,
      content: [{ text: expect.stringContaining(scene.howToSignIn) }],
    });
    scene.pass(1);
    expect(await whoami(agent)).toContain('Its sign-in has ended');
    expect(scene.provider.refreshes).toHaveLength(1);
    expect(await scene.status()).toMatchObject({ signIn: 'needed' });

    delete scene.provider.habits['/token'];
    await scene.login();
    expect(await whoami(agent)).toBe('ada');
  });

  it('for a passing cause keeps the tokens', async () => {
    const scene = await setScene();
    const { provider } = scene;
    const agent = await scene.signedInAgent();
    scene.pass(61);

    for (const reply of [
      refusal('invalid_grant', 503),
      refusal('slow_down', 429),
      refusal('temporarily_unavailable'),
    ]) {
      provider.habits['/token'] = () => reply;
      expect(await whoami(agent)).toContain('The authorization server');
    }
    await provider.listening.halt();
    expect(await whoami(agent)).toContain('could not be reached');
    expect(await scene.status()).toMatchObject({ signIn: 'signed-in' });

    delete provider.habits['/token'];
    await provider.listening.resume();
    expect(await whoami(agent)).toBe('ada');
  });

  it("for a client's old secret keeps the tokens until the new one is set", async () => {
    const scene = await setScene();
    await scene.configure({ oauth: await scene.registerClient() });
    const agent = await scene.signedInAgent();
    scene.provider.clients.clear();
    scene.pass(61);
    expect(await whoami(agent)).toMatch(/invalid_client.*Check its "oauth"/);

    await scene.registerClient();

    expect(await whoami(agent)).toBe('ada');
  });
});

describe('a renewed token', () => {
  it('survives a crash at the moment of its first use', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const used = latch();
    scene.server.scripted.script['tools/list'] = () => used.open();
    scene.pass(61);
    await agent.send({ id: 1, method: 'tools/list' }).catch(() => undefined);
    await used;

    await scene.firewall.kill();
    await scene.firewall.start();
    scene.pass(61);

    expect(await whoami(await scene.connect())).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(2);
  });

  it('is not used until the keychain has taken it, and is not lost meanwhile', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const first = scene.server.token;
    let mend = (): void => undefined;
    scene.provider.habits['/token'] = (_, usual) => {
      mend = breakKeychain(scene);
      return usual();
    };
    scene.pass(61);

    expect(await whoami(agent)).toContain('keychain.enc');
    await scene.configure({ oauth: { scopes: ['read'] } });
    expect(await whoami(agent)).toContain('keychain.enc');
    expect(scene.server.token).toBe(first);

    mend();
    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(1);
  });

  it('is stored before a daemon that is told to stop ends', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const provider = latch();
    scene.provider.habits['/token'] = (_, usual) => provider.then(usual);
    scene.pass(61);
    const answer = whoami(agent);
    await expect.poll(() => scene.provider.refreshes).toHaveLength(1);

    const stopped = scene.firewall.stop();
    expect(await answer).toContain('The firewall stopped');
    provider.open();
    await stopped;
    await scene.firewall.start();

    expect(await whoami(await scene.connect())).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(1);
  });

  it('is not sought, and lost, by a daemon that takes leave of the server', async () => {
    const scene = await setScene();
    await scene.signedInAgent();
    scene.pass(61);

    await scene.restart();

    expect(scene.provider.refreshes).toEqual([]);
    expect(await whoami(await scene.connect())).toBe('ada');
  });
});

describe('the keychain', () => {
  it('is not on the path of a call', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const mend = breakKeychain(scene);

    const answers = [await whoami(agent), await whoami(await scene.connect())];
    mend();

    expect(answers).toEqual(['ada', 'ada']);
  });

  it('is read before each refresh, so a copy in memory is never replayed', async () => {
    const scene = await setScene();
    const [file, later] = [keychainOf(scene), join(scene.firewall.directory, 'later')];
    await scene.login();
    copyFileSync(file, `${later}.before`);
    scene.provider.accessTokens.clear();
    await scene.connect();
    // The daemon starts on the first tokens, and the second turn up as if another had stored them.
    await scene.firewall.stop();
    copyFileSync(file, later);
    copyFileSync(`${later}.before`, file);
    scene.server.isOpen = () => true;
    await scene.firewall.start();
    const agent = await scene.connect();
    expect(await whoami(agent)).toBe('nobody');
    copyFileSync(later, file);
    scene.server.isOpen = () => false;

    expect(await whoami(agent)).toBe('ada');
    expect(scene.provider.refreshes).toHaveLength(1);
  });
});
