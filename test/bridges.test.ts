import { describe, expect, it } from 'vitest';
import { textResult, toolsNamed, TRANSPORTS, type Exchange } from './support/scripted-server.js';
import {
  ACKNOWLEDGED,
  agentOf,
  callAndAnswer,
  CAPABILITIES,
  denying,
  ERA_PAIRS,
  failWith,
  guard,
  LISTEN,
  serverOf,
  statelessAgent,
  StatelessAgent,
  SUBSCRIPTION,
  textOf,
} from './support/stateless.js';

const UPDATED = 'notifications/resources/updated';
const TOOLS_CHANGED = 'notifications/tools/list_changed';
const PROMPTS_CHANGED = 'notifications/prompts/list_changed';
const FORM = { method: 'elicitation/create', params: { message: 'Who?' } };

const LISTENERS = ERA_PAIRS.flatMap((eras) =>
  TRANSPORTS.flatMap((transport) =>
    ['up', undefined].map((endpoint) => ({ ...eras, transport, endpoint })),
  ),
);

it.for(LISTENERS)(
  'an agent ($agentEra) hears of changes on a server ($serverEra) over $transport, on $endpoint',
  async ({ agentEra, serverEra, transport, endpoint }) => {
    const up = await serverOf(serverEra, transport);
    const { firewall, reconfigure } = await guard({ up });
    const agent = await agentOf(agentEra, firewall, endpoint, { transport });
    const filter = {
      toolsListChanged: true,
      promptsListChanged: true,
      resourceSubscriptions: ['x:r'],
    };
    if (agent instanceof StatelessAgent) {
      expect((await agent.listen(filter, 'mine')).params.notifications).toEqual(filter);
    } else {
      expect((await agent.request('resources/subscribe', { uri: 'x:r' })).result).toEqual({});
    }
    await expect.poll(() => serverEra === 'new' || up.streamCount > 0).toBe(true);

    up.announce(UPDATED, { uri: 'x:r' });
    await agent.waitFor(({ method, params }) => method === UPDATED && params.uri === 'x:r');
    up.announce(PROMPTS_CHANGED);
    await agent.waitFor(PROMPTS_CHANGED);
    await reconfigure(denying({ mcp_tool: 'echo' }));
    await agent.waitFor(TOOLS_CHANGED);

    expect(await agent.toolNames()).toEqual([]);
    const heard = agent.messages.filter(({ method }) => method && method !== ACKNOWLEDGED);
    expect(heard.map(({ method, params }) => [method, params?._meta?.[SUBSCRIPTION]])).toEqual(
      [UPDATED, PROMPTS_CHANGED, TOOLS_CHANGED].map((method) => [
        method,
        agentEra === 'new' ? 'mine' : undefined,
      ]),
    );
  },
);

describe('a stateless agent with an older server', () => {
  it('hears only what it listens for, and unsubscribes with its last listen', async () => {
    const up = await serverOf('old', 'stdio', {
      'resources/subscribe': (_, { send }) => {
        send({ method: 'notifications/message', params: { level: 'info', data: 'watching' } });
        send({ id: 'aside', method: 'roots/list' });
        return {};
      },
    });
    const agent = await statelessAgent((await guard({ up })).firewall, 'up');
    const cancel = (requestId: string) =>
      agent.plain.send({ method: 'notifications/cancelled', params: { requestId } });
    await agent.listen({ resourceSubscriptions: ['x:r'] }, 'first');
    await agent.listen({ resourceSubscriptions: ['x:r'] }, 'second');

    await cancel('first');
    await agent.toolNames();
    up.announce(PROMPTS_CHANGED);
    up.announce(UPDATED, { uri: 'x:other' });
    up.announce(UPDATED, { uri: 'x:r' });

    expect((await agent.waitFor(UPDATED)).params).toEqual({
      uri: 'x:r',
      _meta: { [SUBSCRIPTION]: 'second' },
    });
    expect(agent.methods).toEqual([ACKNOWLEDGED, ACKNOWLEDGED, UPDATED]);
    expect(up.methods).not.toContain('resources/unsubscribe');
    await cancel('second');
    await up.waitFor('resources/unsubscribe');
  });

  it('stays subscribed when a listen ends while the next is being opened', async () => {
    const up = await serverOf('old', 'stdio');
    const agent = await statelessAgent((await guard({ up })).firewall, 'up');
    await agent.listen({ resourceSubscriptions: ['x:r'] }, 'first');
    up.script['resources/subscribe'] = () => undefined;
    const second = agent.listen({ resourceSubscriptions: ['x:r'] }, 'second');
    await up.waitFor(() => up.all('resources/subscribe').length === 2);

    await agent.plain.send({ method: 'notifications/cancelled', params: { requestId: 'first' } });
    await agent.toolNames();
    up.broadcast({ id: up.all('resources/subscribe')[1].id, result: {} });

    expect((await second).params.notifications).toEqual({ resourceSubscriptions: ['x:r'] });
    await agent.toolNames();
    expect(up.methods).not.toContain('resources/unsubscribe');
  });

  it.for(TRANSPORTS)(
    'answers several rounds of one call over %s, each of them once',
    async (transport) => {
      const up = await serverOf('old', transport, {
        'tools/call': async (_, { ask }) => {
          const first = await ask(FORM.method, FORM.params);
          const rest = await Promise.all([ask('roots/list'), ask('ping')]);
          return { answers: [first, ...rest].map(({ result }) => result) };
        },
      });
      const agent = await statelessAgent((await guard({ up })).firewall, 'up', { transport });

      const { result } = await callAndAnswer(agent, { name: 'a' }, ({ method }) => ({ method }));
      const { requestState } = agent.messages[0].result;

      expect(result.answers).toEqual([{ method: FORM.method }, { method: 'roots/list' }, {}]);
      expect(textOf(await agent.request('tools/call', { name: 'a', requestState }))).toContain(
        'used up',
      );
      expect(up.all('tools/call')).toHaveLength(1);
    },
  );

  it('cannot take up a call under other arguments, or with another token', async () => {
    const up = await serverOf('old', 'stdio', { 'tools/call': (_, { ask }) => ask(FORM.method) });
    const { firewall } = await guard({ up });
    const agent = await statelessAgent(firewall, 'up', { transport: 'http' });
    const other = await statelessAgent(firewall, 'up', { transport: 'http' });
    const { requestState } = (await agent.call('a')).result;

    const answers = [
      await agent.request('tools/call', { name: 'a', arguments: { more: 1 }, requestState }),
      await other.request('tools/call', { name: 'a', requestState }),
    ];

    expect(answers.map(({ error }) => error.code)).toEqual([-32602, -32602]);
    expect(up.all('tools/call')).toHaveLength(1);
  });

  it('gets a question that stdio seemed to put in another call', async () => {
    let slow: Exchange | undefined;
    const up = await serverOf('old', 'stdio', {
      'tools/call': ({ params }, exchange) => {
        if (params.name === 'slow') {
          slow = exchange;
          return undefined;
        }
        slow?.send({ id: 'for slow', ...FORM });
        return textResult('quick');
      },
    });
    const agent = await statelessAgent((await guard({ up })).firewall, 'up');

    const calls = [agent.call('slow')];
    await up.waitFor('tools/call');
    calls.push(agent.call('quick'));

    // On a busy machine the quick call may be asked after all. Either way, somebody is.
    const { result } = await agent.waitFor((message) => message.result?.inputRequests);
    expect(Object.values(result.inputRequests)).toEqual([FORM]);
    slow?.send({ id: up.all('tools/call')[0].id, result: {} });
    await Promise.all(calls);
  });

  it('spares the server a wait for what the agent cannot be asked', async () => {
    const up = await serverOf('old', 'stdio', {
      'tools/call': async (_, { ask }) => textResult((await ask(FORM.method)).error.message),
      'tools/list': async (_, { ask }) => toolsNamed(String((await ask('roots/list')).error.code)),
    });
    const { firewall } = await guard({ up });
    const agent = await statelessAgent(firewall, 'up', { capabilities: { roots: {} } });

    expect(await agent.toolNames()).toEqual(['-32601']);
    expect(textOf(await agent.call('a'))).toContain('cannot be asked');
  });

  it('is asked for its roots though another server held up the list', async () => {
    const stuck = await serverOf('old', 'stdio', { 'tools/list': () => undefined });
    let roots: Promise<{ result?: object }> | undefined;
    const up = await serverOf('old', 'stdio', {
      'tools/list': (_, { ask }) => {
        roots = ask('roots/list');
        return toolsNamed('a');
      },
      'tools/call': async () => ({ said: (await roots)?.result }),
    });
    const agent = await agentOf('new', (await guard({ stuck, up })).firewall);
    await agent.toolNames();

    const { result } = await callAndAnswer(agent, { name: 'up__a' }, () => ({ roots: [] }));
    expect(result.said).toEqual({ roots: [] });
  });

  it('opens the page that an error asks for, or declines to', async () => {
    const page = { mode: 'url', url: 'https://example.com/in', message: 'Sign in' };
    const data = { elicitations: [{ ...page, elicitationId: 'e' }] };
    const up = await serverOf('old', 'stdio', {
      'tools/call': (request, exchange) =>
        up.all('tools/call').length < 3
          ? failWith({ code: -32042, message: 'Visit', data })(request, exchange)
          : textResult('in'),
      'resources/read': failWith({ code: -32002, message: 'Not found' }),
    });
    const agent = await statelessAgent((await guard({ up })).firewall, 'up');
    const call = async (action: string) =>
      textOf(await callAndAnswer(agent, { name: 'a' }, () => ({ action })));

    expect(await call('decline')).toContain('declined');
    expect(await call('accept')).toBe('in');
    expect(Object.values(agent.messages[0].result.inputRequests)).toEqual([
      { method: 'elicitation/create', params: page },
    ]);
    expect(up.all('tools/call').map(({ params }) => params)).toEqual(Array(3).fill({ name: 'a' }));
    expect((await agent.request('resources/read', { uri: 'x:r' })).error.code).toBe(-32602);
  });

  it('gets logs only at the level that it asks for', async () => {
    const hello = { capabilities: { tools: {}, logging: {} } };
    const up = await serverOf(
      'old',
      'stdio',
      {
        'logging/setLevel': () => ({}),
        'tools/call': (_, { send }) => {
          ['info', 'error'].forEach((level) =>
            send({ method: 'notifications/message', params: { level } }),
          );
          return {};
        },
      },
      hello,
    );
    const agent = await statelessAgent((await guard({ up })).firewall, 'up');

    await agent.call('quiet');
    await agent.request('tools/call', {
      name: 'loud',
      _meta: { 'io.modelcontextprotocol/logLevel': 'warning' },
    });

    expect(agent.all('notifications/message')).toMatchObject([{ params: { level: 'error' } }]);
    expect(up.all('logging/setLevel')).toMatchObject([{ params: { level: 'warning' } }]);
  });

  it('cancels by closing its request, and is told when the server dies between rounds', async () => {
    const up = await serverOf('old', 'stdio', {
      'tools/call': ({ params }, { send }) =>
        params.name === 'ask' ? send({ id: 'q', ...FORM }) : undefined,
    });
    const { firewall } = await guard({ up });
    const agent = await statelessAgent(firewall, 'up', { transport: 'http' });
    const controller = new AbortController();

    const sent = agent.send(
      { id: 1, method: 'tools/call', params: { name: 'hang' } },
      { signal: controller.signal },
    );
    await up.waitFor('tools/call');
    controller.abort();
    await sent.catch(() => undefined);
    expect((await up.waitFor('notifications/cancelled')).params.requestId).toBe(1);

    const answer = await callAndAnswer(agent, { name: 'ask' }, () => {
      void up.listening.halt();
      return {};
    });
    expect(textOf(answer)).toContain('Server "up"');
    expect(up.all('tools/call')).toHaveLength(2);
  });
});

describe('an older agent with a stateless server', () => {
  it.for(TRANSPORTS)('answers several rounds of one call over %s', async (transport) => {
    const page = {
      method: 'elicitation/create',
      params: { mode: 'url', url: 'https://example.com' },
    };
    const rounds = [
      { inputRequests: { a: FORM, b: page }, requestState: 'one' },
      { inputRequests: { c: { method: 'roots/list' } } },
    ];
    const up = await serverOf('new', transport, {
      'tools/call': () => {
        const round = rounds.shift();
        return round
          ? { resultType: 'input_required', ...round }
          : { resultType: 'complete', content: [] };
      },
    });
    const capabilities = { elicitation: {}, roots: {} };
    const agent = await agentOf('old', (await guard({ up })).firewall, 'up', {
      transport,
      capabilities,
    });

    const { result } = await callAndAnswer(agent, { name: 'a' }, ({ method }) => ({ method }));

    const _meta = expect.objectContaining({ [CAPABILITIES]: capabilities });
    const form = { method: FORM.method };
    expect(result).toEqual({ content: [] });
    expect(agent.all(FORM.method)[1].params.elicitationId).toEqual(expect.any(String));
    expect(up.all('tools/call').map(({ params }) => params)).toEqual([
      { name: 'a', _meta },
      { name: 'a', _meta, inputResponses: { a: form, b: form }, requestState: 'one' },
      { name: 'a', _meta, inputResponses: { c: { method: 'roots/list' } } },
    ]);
    expect((await agent.request('ping')).result).toEqual({});
  });

  it('gets an error, not a loop, from a server that asks without end', async () => {
    const up = await serverOf('new', 'stdio', {
      'tools/call': () => ({ resultType: 'input_required', inputRequests: { again: FORM } }),
    });
    const agent = await agentOf('old', (await guard({ up })).firewall, 'up');
    expect(textOf(await callAndAnswer(agent, { name: 'a' }, () => ({})))).toContain(
      'asked for input 100 times',
    );
  });

  it('gets output that is no object in a shape that it can read', async () => {
    const tool = (type: string) => ({ name: type, inputSchema: {}, outputSchema: { type } });
    const up = await serverOf('new', 'stdio', {
      'tools/list': () => ({ tools: [tool('array'), tool('object')] }),
      'tools/call': () => '{"content":[],"structuredContent":[9007199254740993]}',
    });
    const agent = await agentOf('old', (await guard({ up })).firewall, 'up');

    expect((await agent.request('tools/list')).result.tools).toEqual([
      { name: 'array', inputSchema: {} },
      tool('object'),
    ]);
    expect((await agent.call('array')).text).toContain(
      '"structuredContent":{"result":[9007199254740993]}',
    );
  });

  it('is told when the server declines a subscription', async () => {
    const up = await serverOf('new', 'stdio', {
      [LISTEN]: ({ id }, { send }) =>
        send({
          method: ACKNOWLEDGED,
          params: { _meta: { [SUBSCRIPTION]: id }, notifications: {} },
        }),
    });
    const agent = await agentOf('old', (await guard({ up })).firewall, 'up');
    expect(textOf(await agent.request('resources/subscribe', { uri: 'x:r' }))).toContain(
      'declined the subscription',
    );
  });
});

it('a rule edit is announced for a stateless server that has no listens', async () => {
  const up = await serverOf('new', 'http', { [LISTEN]: undefined });
  const { firewall, reconfigure } = await guard({ up });
  const agent = await statelessAgent(firewall, 'up');
  await agent.toolNames();

  const { params } = await agent.listen({ toolsListChanged: true, promptsListChanged: true });
  await reconfigure(denying({ mcp_tool: 'echo' }));

  expect(params.notifications).toEqual({ toolsListChanged: true });
  await agent.waitFor(TOOLS_CHANGED);
});
