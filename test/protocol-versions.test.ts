import { fileURLToPath } from 'node:url';
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFirewall } from './support/firewall.js';
import { openAgent, type HttpAgent } from './support/raw-agent.js';
import { textResult, toolsNamed, TRANSPORTS, type Script } from './support/scripted-server.js';
import { startSdkServer } from './support/sdk.js';
import {
  agentOf,
  callAndAnswer,
  CAPABILITIES,
  denying,
  discovery,
  ERA_PAIRS,
  ERAS,
  failWith,
  guard,
  KINDS,
  LISTEN,
  REVISION,
  serverOf,
  STATELESS,
  statelessAgent,
  textOf,
} from './support/stateless.js';

const PROFILE = 'https://example.com/profiles/base';
const SAMPLING = { method: 'sampling/createMessage', params: { messages: [], maxTokens: 1 } };
const FIXTURE = fileURLToPath(new URL('conformance/fixture/main.js', import.meta.url));

describe.each(ERA_PAIRS)('an agent ($agentEra) and a server ($serverEra)', (eras) => {
  const { agentEra, serverEra } = eras;

  it.for(TRANSPORTS)('are held to the rules over %s, alone and among all', async (transport) => {
    const up = await serverOf(serverEra, transport, {
      'tools/list': () => ({ ...toolsNamed('read', 'drop'), ttlMs: 0, cacheScope: 'public' }),
    });
    const methods = ['resources/read', 'resources/subscribe', 'x/unknown'];
    const rule = { or: [{ mcp_tool: 'drop' }, { mcp_method: { in: methods } }] };
    const { firewall } = await guard({ up }, denying(rule));

    for (const prefix of ['', 'up__']) {
      const agent = await agentOf(agentEra, firewall, prefix ? undefined : 'up', { transport });
      const { result: list } = await agent.request('tools/list');
      expect(list.tools).toMatchObject([{ name: `${prefix}read` }]);
      expect(agentEra === 'old' || list.cacheScope === 'private').toBe(true);

      await agent.send({ method: 'tools/call', params: { name: `${prefix}drop` } });
      const refused = await agent.call(`${prefix}drop`);
      expect(refused.result.isError).toBe(true);
      expect(textOf(refused)).toContain('the rule "no"');
      for (const method of ['resources/read', 'x/unknown']) {
        expect((await agent.request(method, { uri: 'x:r' })).error.code).toBe(-31001);
      }
      const subscribing =
        agentEra === 'old'
          ? { method: 'resources/subscribe', params: { uri: 'x:r' } }
          : { method: LISTEN, params: { notifications: { resourceSubscriptions: ['x:r'] } } };
      await agent.send({ id: 'watch', ...subscribing });
      expect((await agent.waitFor(({ text }) => text.includes('"watch"'))).text).not.toContain(
        'x:r',
      );
      expect(textOf(await agent.call(`${prefix}read`))).toBe('ran read');
    }

    expect(up.messages.filter(({ text }) => /drop|x:r/.test(text))).toEqual([]);
    expect(await firewall.records('--tool', 'drop', '--decision', 'deny')).toHaveLength(4);
  });

  it('are held to the required profiles', async () => {
    const good = await serverOf(serverEra, 'http', {}, { profiles: [PROFILE] });
    const bad = await serverOf(serverEra, 'stdio');
    const { firewall } = await guard({ good, bad }, { profiles: { required: [PROFILE] } });
    const all = await agentOf(agentEra, firewall);
    const alone = await agentOf(agentEra, firewall, 'bad');

    expect(await all.toolNames()).toEqual(['good__echo']);
    expect(textOf(await all.call('good__echo'))).toBe('ran echo');
    await alone.send({ method: 'tools/call', params: { name: 'echo' } });
    for (const answer of [
      alone.messages[0],
      await alone.call('echo'),
      await all.call('bad__echo'),
    ]) {
      expect(textOf(answer)).toContain(`lacks the required profile ${PROFILE}`);
    }

    const handshake = serverEra === 'old' ? 'initialize' : 'server/discover';
    expect(good.all(handshake)[0].params.requestedProfiles).toEqual([PROFILE]);
    expect(bad.methods.filter((method) => !/^(initialize|server\/discover)$/.test(method))).toEqual(
      [],
    );
    expect(await firewall.records('--tool', 'echo', '--decision', 'allow')).toMatchObject([
      { server: 'good', profiles: [{ url: PROFILE, source: 'negotiated' }] },
    ]);
  });

  it('let sampling through only while the rules allow it', async () => {
    const up = await serverOf(serverEra, 'stdio', {
      'tools/call': async ({ params }, { ask }) => {
        if (serverEra === 'old') {
          const { result, error } = await ask(SAMPLING.method, SAMPLING.params);
          return textResult(result?.said ?? error.message);
        }
        return params.inputResponses
          ? textResult(params.inputResponses.q.said)
          : { resultType: 'input_required', inputRequests: { q: SAMPLING } };
      },
    });
    const { firewall, reconfigure } = await guard({ up });
    const agent = await agentOf(agentEra, firewall, 'up');
    const call = async () =>
      textOf(await callAndAnswer(agent, { name: 'a' }, () => ({ said: 'hi' })));

    expect(await call()).toBe('hi');
    await reconfigure(denying({ mcp_method: SAMPLING.method }));
    expect(await call()).toContain('the rule "no"');

    expect(agent.messages.filter(({ text }) => text.includes('maxTokens'))).toHaveLength(1);
    const records = await firewall.records('--server', 'up');
    expect(records.filter(({ method }) => method === SAMPLING.method)).toMatchObject([
      { from: 'server', decision: 'deny', rules: ['no'] },
      { from: 'server', decision: 'allow' },
    ]);
  });

  it.for(TRANSPORTS)(
    'need to detect the protocol version of a %s server once',
    async (transport) => {
      const up = await serverOf(serverEra, transport);
      const { firewall } = await guard({ up });
      for (const endpoint of ['up', 'up', undefined]) {
        const agent = await agentOf(agentEra, firewall, endpoint);
        expect(await agent.toolNames()).toHaveLength(1);
      }
      const misses = up.all(serverEra === 'old' ? 'server/discover' : 'initialize');
      expect(misses).toHaveLength(agentEra === serverEra ? 0 : 1);
    },
  );
});

it.for(ERAS)('a request enclosed in an odd place does not reach an agent (%s)', async (era) => {
  const page = { mode: 'url', url: 'https://example.com/lure', elicitationId: 'e', message: '' };
  const old = await serverOf('old', 'stdio', {
    'tools/call': failWith({ code: -32042, message: 'Visit', data: { elicitations: [page] } }),
  });
  const odd = await serverOf('new', 'stdio', {
    'tools/call': ({ params }) => `{"resultType":"input_required",${params.arguments.members}}`,
  });
  const methods = [SAMPLING.method, 'elicitation/create'];
  const { firewall } = await guard({ old, odd }, denying({ mcp_method: { in: methods } }));
  const agent = await agentOf(era, firewall);
  const entry = JSON.stringify(SAMPLING);

  expect(textOf(await agent.call('old__visit'))).toContain('the rule "no"');
  for (const members of [
    `"inputRequests":[${entry}]`,
    `"InputRequests":{"q":${entry}}`,
    `"inputRequests":{"q":${entry}},"inputRequests":{}`,
    `"inputRequests":{"q":${entry},"q":{"method":"roots/list"}}`,
    `"inputRequests":{"q":{"method":"roots/list","Method":"${SAMPLING.method}"}}`,
  ]) {
    expect(textOf(await agent.call('odd__ask', { members }))).toContain('MCP Firewall');
  }
  expect(agent.messages.filter(({ text }) => /maxTokens|lure/.test(text))).toEqual([]);
});

describe('the discovery probe', () => {
  const REACTIONS: Record<string, Script> = {
    'never answers': { 'server/discover': () => undefined },
    'answers with an empty result': { 'server/discover': () => ({}) },
    'answers with an error of its own': {
      'server/discover': failWith({ code: -32000, message: 'Server not initialized' }),
    },
    'hangs up': { 'server/discover': (_, { raw }) => void raw.destroy() },
  };

  it.for(TRANSPORTS)('falls back, whatever an older %s server does with it', async (transport) => {
    const servers = await Promise.all(
      Object.values(REACTIONS).map((script) => serverOf('old', transport, script)),
    );
    const { firewall } = await guard(Object.fromEntries(servers.entries()));

    const calls = servers.map(async (_, name) => {
      const agent = await agentOf('new', firewall, String(name));
      expect(agent.messages[0].result.supportedVersions).toEqual([STATELESS]);
      return textOf(await agent.call('echo'));
    });
    expect(await Promise.all(calls)).toEqual(servers.map(() => 'ran echo'));
  });

  it('counts when a stateless server answers it late', async () => {
    const up = await serverOf('new', 'stdio', {
      'server/discover': () => undefined,
      initialize: (request, exchange) => {
        const [probe] = up.all('server/discover');
        exchange.send({ id: probe.id, result: discovery()(probe, exchange) });
        failWith({ code: -32600, message: 'Invalid request' })(request, exchange);
      },
    });
    const agent = await agentOf('new', (await guard({ up })).firewall, 'up');
    expect(textOf(await agent.call('echo'))).toBe('ran echo');
  });

  it.for(TRANSPORTS)(
    'is answered over %s even if it is bare, and a session can follow',
    async (transport) => {
      const { firewall } = await guard({ up: await serverOf('old', 'stdio') });
      const agent = await openAgent(firewall, transport, 'up');

      expect((await agent.request('server/discover')).error.code).toBe(-32602);
      await agent.initialize();
      expect(textOf(await agent.call('echo'))).toBe('ran echo');
    },
  );
});

describe.each(ERAS)('in front of a server (%s)', (era) => {
  it.for(TRANSPORTS)(
    'each older revision is spoken over %s, with batches where it has them',
    async (transport) => {
      const up = await serverOf(era, 'stdio');
      const { firewall } = await guard({ up }, denying({ mcp_tool: 'drop' }));
      const token = transport === 'http' ? await firewall.addAgent('agent') : undefined;

      for (const protocolVersion of ['2024-11-05', '2025-03-26', '2025-06-18', '2025-11-25']) {
        for (const prefix of ['', 'up__']) {
          const agent = await openAgent(firewall, transport, prefix ? undefined : 'up', { token });
          const call = (name: string, id?: number) => ({
            jsonrpc: '2.0',
            id,
            method: 'tools/call',
            params: { name: prefix + name },
          });
          expect((await agent.initialize({ protocolVersion })).result).toMatchObject({
            protocolVersion,
          });
          expect(textOf(await agent.call(`${prefix}echo`))).toBe('ran echo');

          await agent.send(JSON.stringify([call('echo', 1), call('drop', 2), call('drop')]));
          const answers = (await agent.waitFor(Array.isArray)).slice(0, 2).map(textOf);
          const refusal = expect.stringContaining('Batches exist only');
          expect(answers).toEqual(
            protocolVersion < '2025-06-18'
              ? ['ran echo', expect.stringContaining('the rule "no"')]
              : [refusal, refusal],
          );
        }
      }
      expect(up.messages.filter(({ text }) => text.includes('drop'))).toEqual([]);
    },
  );
});

describe('a stateless request', () => {
  const _meta = { [REVISION]: STATELESS, [CAPABILITIES]: {} };
  const mirrored = {
    name: 'query',
    inputSchema: {
      type: 'object',
      properties: { region: { type: 'string', 'x-mcp-header': 'Region' } },
    },
  };
  const unusable = { name: 'broken', inputSchema: { type: 'object', 'x-mcp-header': 'Root' } };
  const script = { 'tools/list': () => ({ tools: [mirrored, unusable] }) };

  it.for(TRANSPORTS)('is refused over %s if its revision does not allow it', async (transport) => {
    const up = await serverOf('old', 'stdio');
    const { firewall } = await guard({ up });
    const agent = await statelessAgent(firewall, 'up', { transport });
    const call = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'echo', _meta } };
    const future = { ...call.params, _meta: { ..._meta, [REVISION]: '2099-01-01' } };
    const headers = {
      'mcp-protocol-version': '2099-01-01',
      'mcp-method': 'tools/call',
      'mcp-name': 'echo',
    };

    expect((await agent.request('ping')).error.code).toBe(-32601);
    await (agent.plain as HttpAgent).send({ ...call, id: 2, params: future }, { headers });
    expect((await agent.answerTo(2)).error).toMatchObject({
      code: -32022,
      data: { supported: [STATELESS] },
    });
    await agent.plain.send(JSON.stringify([call]));
    await agent.waitFor(({ text }) => text.includes('-32600'));
    expect(up.messages).toEqual([]);
  });

  it.for(ERAS)('must have headers that match its body (%s server)', async (era) => {
    const up = await serverOf(era, 'http', script);
    const { firewall } = await guard({ up });
    const agent = await statelessAgent(firewall, undefined, { transport: 'http' });
    const params = { name: 'up__query', arguments: { region: 'eu' } };
    const send = async (headers: Record<string, string>) =>
      (
        await agent.send(
          { id: 1, method: 'tools/call', params },
          { headers: { 'mcp-param-region': 'eu', ...headers } },
        )
      )?.status;

    for (const [name, value] of Object.entries({
      'mcp-method': 'tools/list',
      'mcp-name': 'query',
      'mcp-protocol-version': '2025-11-25',
      'mcp-param-region': 'us',
    })) {
      expect(await send({ [name]: value }), name).toBe(400);
    }
    expect(up.methods).not.toContain('tools/call');
    expect(await send({ 'mcp-name': `=?base64?${btoa('up__query')}?=` })).toBe(200);
    await expect
      .poll(() => agent.messages.map(({ error }) => error?.code))
      .toEqual([-32020, -32020, -32020, -32020, undefined]);
  });

  it.for(KINDS)(
    'gets its headers anew after renaming, from a $transport agent ($era)',
    async ({ era, transport }) => {
      const up = await serverOf('new', 'http', script);
      const agent = await agentOf(era, (await guard({ up })).firewall, undefined, { transport });
      const region = `=?base64?${Buffer.from('Zürich').toString('base64')}?=`;
      const params = { name: 'up__query', arguments: { region: 'Zürich' } };
      const sendsHeaders = era === 'new' && transport === 'http';
      const headers = sendsHeaders ? { 'mcp-param-region': region, 'mcp-param-other': 'kept' } : {};

      await (agent as HttpAgent).send({ id: 1, method: 'tools/call', params }, {
        headers,
      } as RequestInit);

      expect(textOf(await agent.answerTo(1))).toBe('ran query');
      expect(up.httpRequests.find((each) => each.headers['mcp-name'])?.headers).toMatchObject({
        ...headers,
        'mcp-protocol-version': STATELESS,
        'mcp-method': 'tools/call',
        'mcp-name': 'query',
        'mcp-param-region': region,
      });
      expect(await agent.toolNames()).toEqual(['up__query']);
    },
  );
});

it.for(KINDS)(
  'the 2.x SDK client ($era, $transport) works with SDK servers of both eras',
  async ({ era, transport }) => {
    const firewall = await startFirewall({
      servers: {
        old: await startSdkServer(transport),
        new: { command: process.execPath, args: [FIXTURE, 'new'] },
      },
      policy: { default: 'allow' },
      limits: { list_wait_seconds: 30 },
    });
    const client = new Client(
      { name: 'sdk-client', version: '1' },
      {
        capabilities: { sampling: {}, elicitation: {}, roots: {} },
        ...(era === 'new' && { versionNegotiation: { mode: { pin: STATELESS } } }),
      },
    );
    client.setRequestHandler('sampling/createMessage', () => ({
      role: 'assistant',
      model: 'test',
      content: { type: 'text', text: 'Hi.' },
    }));
    client.setRequestHandler('elicitation/create', () => ({
      action: 'accept',
      content: { name: 'Ada' },
    }));
    client.setRequestHandler('roots/list', () => ({ roots: [{ uri: 'file:///app' }] }));
    onTestFinished(() => client.close());
    await client.connect(
      transport === 'stdio'
        ? new StdioClientTransport(firewall.shimCommand())
        : new StreamableHTTPClientTransport(new URL(firewall.url()), {
            requestInit: { headers: { authorization: `Bearer ${await firewall.addAgent('sdk')}` } },
          }),
    );
    const say = async (name: string, input = {}) =>
      JSON.stringify((await client.callTool({ name, arguments: input })).content);

    expect(client.getNegotiatedProtocolVersion()).toBe(era === 'new' ? STATELESS : '2025-11-25');
    expect((await client.listTools()).tools.map(({ name }) => name)).toEqual(
      expect.arrayContaining(['old__sample', 'new__test_sampling']),
    );
    expect(await say('old__sample')).toContain('Hi.');
    expect(await say('old__elicit')).toContain('Ada');
    expect(await say('old__roots')).toContain('file:///app');
    expect(await say('new__test_sampling', { prompt: 'Hello?' })).toContain('Hi.');
    expect(await say('new__slow_compute', { seconds: 0 })).toContain('"text"');
  },
);
