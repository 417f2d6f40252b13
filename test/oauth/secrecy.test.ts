/** Each scene also ends with a search of the home, the output and the agents for its secrets. */
import { describe, expect, it } from 'vitest';
import { textResult } from '../support/scripted-server.js';
import { failWith } from '../support/stateless.js';
import { said, shareDaemon, whoami } from './scene.js';

const setScene = shareDaemon();

describe('a token that a server echoes', () => {
  it.each(['stdio', 'http'] as const)(
    'reaches no agent over %s, in any kind of message',
    async (transport) => {
      const scene = await setScene();
      const { server } = scene;
      const { script } = server.scripted;
      const echo = () => `You sent ${server.token}.`;
      const masked = 'You sent [secret].';
      await scene.login();
      const greet = script.initialize!;
      script.initialize = (...args) => ({ ...(greet(...args) as object), instructions: echo() });
      script['tools/list'] = () => ({
        tools: [{ name: 'whoami', description: echo(), inputSchema: { type: 'object' } }],
      });
      script['resources/read'] = (...args) =>
        failWith({ code: -32603, message: echo(), data: { [server.token]: 1 } })(...args);
      script['tools/call'] = async ({ params }, { send, ask }) => {
        send({ method: 'notifications/message', params: { level: 'info', data: echo() } });
        send({
          method: 'notifications/progress',
          params: { progressToken: 1, progress: 1, message: echo() },
        });
        if (params.name === 'ask') {
          await ask('sampling/createMessage', { messages: [], systemPrompt: echo(), maxTokens: 1 });
        }
        return { ...textResult(echo()), isError: params.name === 'fail' };
      };
      const agent = await scene.open(transport);

      expect((await agent.initialize({ capabilities: { sampling: {} } })).result.instructions).toBe(
        masked,
      );
      expect((await agent.request('tools/list')).result.tools[0].description).toBe(masked);
      expect((await agent.request('resources/read', { uri: 'a:b' })).error).toMatchObject({
        message: masked,
        data: { '[secret]': 1 },
      });
      expect(await whoami(agent, 'fail')).toBe(masked);
      const answer = agent.request('tools/call', { name: 'ask', _meta: { progressToken: 1 } });
      const question = await agent.waitFor('sampling/createMessage');
      await agent.send({ id: question.id, result: {} });
      expect(said(await answer)).toBe(masked);
      expect(question.params.systemPrompt).toBe(masked);
      expect((await agent.waitFor('notifications/message')).params.data).toBe(masked);
      expect((await agent.waitFor('notifications/progress')).params.message).toBe(masked);

      expect((await scene.cli(['call', scene.name, 'whoami'])).stdout).toContain(masked);
      expect((await scene.cli(['tools', scene.name, '--json'])).stdout).toContain(masked);
      expect((await scene.cli(['log', '--json', '--server', scene.name])).stdout).toContain(masked);
    },
  );

  it('is masked in each spelling, and after it has been replaced', async () => {
    const scene = await setScene();
    const agent = await scene.signedInAgent();
    const { token } = scene.server;
    const escaped = token.replace(/./g, (each) => `\\u00${each.charCodeAt(0).toString(16)}`);
    const nested = JSON.stringify(token.replaceAll('/', '\\/').replaceAll('=', '\\u003d')).slice(
      1,
      -1,
    );
    scene.provider.accessTokens.clear();

    for (const spelling of [
      escaped,
      token.replaceAll('/', '\\/'),
      nested,
      encodeURIComponent(token),
    ]) {
      scene.server.scripted.script['tools/call'] = () =>
        `{"content":[{"type":"text","text":"<${spelling}>"}]}`;
      expect(await whoami(agent)).toBe('<[secret]>');
    }
  });

  it('is masked in a rejected handshake, however long it is', async () => {
    const scene = await setScene();
    scene.provider.habits['/token'] = (_, usual) => {
      const { body } = usual();
      const access_token = body.access_token.repeat(20);
      scene.provider.accessTokens.set(access_token, scene.provider.consentTo(body.access_token)!);
      return { body: { ...body, access_token } };
    };
    await scene.login();
    scene.server.scripted.script.initialize = (...args) =>
      failWith({ code: -32600, message: `Not ${scene.server.token}` })(...args);

    await expect(scene.connect()).rejects.toThrow('Not [secret]');

    expect((await scene.cli(['servers', 'list', '--json'])).stdout).toContain('Not [secret]');
  });
});

it('keeps what a provider quotes of a refresh from the agent and the log', async () => {
  const scene = await setScene();
  await scene.configure({ oauth: await scene.registerClient() });
  const agent = await scene.signedInAgent();
  scene.pass(61);

  for (const error of ['invalid_request', 'invalid_grant']) {
    scene.provider.habits['/token'] = ({ params, headers }) => ({
      status: 400,
      body: {
        error,
        error_description: `${params.refresh_token} of ${atob(headers.authorization!.slice(6))}`,
      },
    });
    await whoami(agent);
  }

  const quoted = '[secret] of my%20app:[secret]';
  expect(JSON.stringify(agent.messages)).toContain(quoted);
  expect((await scene.cli(['log', '--json', 'invalid_grant'])).stdout).toContain(quoted);
});

it("shows an agent's own token to no server and no provider, signed in or not", async () => {
  const scene = await setScene();
  scene.server.isOpen = () => true;
  const agent = await scene.connect();
  expect(await whoami(agent)).toBe('nobody');
  await scene.login();
  expect(await whoami(agent)).toBe('ada');

  const { httpRequests, messages } = scene.server.scripted;
  const heard = [
    httpRequests.map(({ url, rawHeaders }) => [url, rawHeaders]),
    messages,
    scene.provider.seen,
  ];
  expect(JSON.stringify(heard)).not.toContain(scene.agentToken);
});
