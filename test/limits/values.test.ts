import { describe, expect, it } from 'vitest';
import { HttpAgent, openAgent } from '../support/raw-agent.js';
import { guardServer, openRoute, PAIRINGS } from '../support/route.js';
import { textResult, toolsNamed, TRANSPORTS, type Script } from '../support/scripted-server.js';
import { expectFlatMemory, guardCapped, range } from './capped.js';

const objects = (count: number) => `[${'{},'.repeat(count - 1)}{}]`;
const callOf = (id: string, list: string) =>
  `{"jsonrpc":"2.0","method":"tools/call","params":{"name":"echo","arguments":{"list":${list}}},"id":"${id}"}`;
const script: Script = { list: ({ params }) => `{"list":${objects(params.count)}}` };

describe('the limits on JSON values', () => {
  it.each(PAIRINGS)(
    'refuse a message before it is built, from $from to $to',
    async ({ from, to }) => {
      const { firewall, server } = await guardCapped({ to, script });
      const agent = await openAgent(firewall, from, 'up');
      await agent.initialize();

      await agent.send(callOf('many', objects(3_000_000)));
      expect((await agent.answerTo('many')).error).toMatchObject({
        code: -31006,
        message: expect.stringContaining('limits.max_request_values'),
      });
      expect((await agent.request('list', { count: 3_000_000 })).error).toMatchObject({
        code: -31006,
        message: expect.stringContaining('limits.max_response_values'),
      });
      expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
      expect(server.processes.length).toBeLessThan(2);
      expectFlatMemory(firewall);
    },
  );

  it.each(TRANSPORTS)('fail each request of a batch under its own id, over %s', async (from) => {
    const { firewall } = await guardServer({ config: { limits: { max_request_values: 1000 } } });
    const agent = await openAgent(firewall, from, 'up');
    await agent.initialize({ protocolVersion: '2025-03-26' });
    if (agent instanceof HttpAgent) {
      agent.headers['mcp-protocol-version'] = '2025-03-26';
    }
    await agent.send(`[${callOf('a', objects(600))},${callOf('b', objects(600))}]`);
    const error = { message: expect.stringContaining('limits.max_request_values') };
    expect(await agent.waitFor((message) => Array.isArray(message))).toMatchObject([
      { id: 'a', error },
      { id: 'b', error },
    ]);
  });

  it.each(TRANSPORTS)('pass a reply over %s once they are raised', async (to) => {
    const config = { limits: { max_response_values: 1000 } };
    const { agent, reconfigure } = await openRoute({ to, script, config });
    expect((await agent.request('list', { count: 2000 })).error.code).toBe(-31006);
    await reconfigure({ limits: { max_response_values: 3000 } });
    expect((await agent.request('list', { count: 2000 })).result.list).toHaveLength(2000);
  });

  it('fail a call whose answer holds more requests for input than a batch may', async () => {
    const inputRequests = Object.fromEntries(range(1001).map((key) => [key, { method: 'ping' }]));
    const { agent } = await openRoute({ script: { many: () => ({ inputRequests }) } });
    expect((await agent.request('many')).error.message).toContain('1000 requests for input');
  });

  it('are lower for a list of tools, which is pinned', async () => {
    const nested = (depth: number): object => (depth === 0 ? {} : { not: nested(depth - 1) });
    const lists: Record<string, object> = {
      many: toolsNamed(...range(10_001).map(String)),
      long: { tools: [{ name: 'a', description: 'x'.repeat(8_000_000) }] },
      wide: { tools: [{ name: 'a', inputSchema: { enum: range(250_000) } }] },
      deep: { tools: [{ name: 'a', inputSchema: nested(100) }] },
      large: toolsNamed(...range(2000).map(String)),
    };
    const { agent } = await openRoute({
      script: { 'tools/list': ({ params }) => lists[params.cursor] },
    });
    const codes = [];
    for (const cursor of Object.keys(lists)) {
      codes.push((await agent.request('tools/list', { cursor })).error?.code);
    }
    expect(codes).toEqual([-31006, -31006, -31006, -31007, undefined]);
  });

  it('let every call of a batch of several megabytes through', async () => {
    const { firewall } = await guardServer();
    const agent = await openAgent(firewall, 'stdio', 'up');
    await agent.initialize({ protocolVersion: '2025-03-26' });
    const ids = range(6).map(String);
    await agent.send(`[${ids.map((id) => callOf(id, `"${'x '.repeat(1_000_000)}"`)).join()}]`);
    expect(await agent.waitFor((message) => Array.isArray(message))).toMatchObject(
      ids.map((id) => ({ id, result: textResult('ran echo') })),
    );
  });

  it('keep the order of the messages around a large one', async () => {
    const text = 'x '.repeat(3_000_000);
    const ping: Script[string] = ({ id }, { send }) => {
      send({ id, result: { text } });
      send({ method: 'notifications/message', params: {} });
    };
    const { agent, server } = await openRoute({ script: { ping } });
    await Promise.all([agent.request('ping', { text }), agent.request('tools/list')]);
    await agent.waitFor('notifications/message');
    const methods = server.messages.map(({ method }) => method);
    expect(methods.slice(-2)).toEqual(['ping', 'tools/list']);
    const later = agent.messages.filter(({ method, result }) => method ?? result?.text);
    expect(later.map(({ method }) => method)).toEqual([undefined, 'notifications/message']);
  });

  it('let 50,000 rows of a database through', async () => {
    const row = (id: number) => Object.fromEntries(range(12).map((column) => [`c${column}`, id]));
    const rows = range(50_000).map(row);
    const { agent } = await openRoute({ script: { query: () => ({ rows }) } });
    expect((await agent.request('query')).result.rows).toHaveLength(50_000);
  });
});
