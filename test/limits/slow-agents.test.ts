import { once } from 'node:events';
import { request, ServerResponse, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { TestFirewall } from '../support/firewall.js';
import { connectAgent, HttpAgent, ShimAgent } from '../support/raw-agent.js';
import { textResult, TRANSPORTS, type Exchange, type Script } from '../support/scripted-server.js';
import { CAPABILITIES, REVISION, STATELESS, StatelessAgent } from '../support/stateless.js';
import { toText, type Json } from '../support/transcript.js';
import { expectFlatMemory, floodUntilStalled, guardCapped, MEBIBYTE, range } from './capped.js';

const PADDING = 'x'.repeat(32 * 1024);
const LIMITS = { max_unread_bytes: MEBIBYTE };

/** Its tool `flood` reports progress until it is held up, and then answers with how often. */
function floodingServer() {
  const stalled = new Set<string>();
  const flood = async ({ params }: Json, { raw, send }: Exchange) => {
    const report = (progress: number) =>
      toText({
        method: 'notifications/progress',
        params: { progressToken: params._meta.progressToken, progress, message: PADDING },
      });
    send(report(0));
    const count = await floodUntilStalled(raw, (index) =>
      raw instanceof ServerResponse ? `data: ${report(index + 1)}\n\n` : `${report(index + 1)}\n`,
    );
    stalled.add(params.arguments.by);
    return textResult(String(count + 1));
  };
  const script: Script = {
    'tools/call': (call, exchange) =>
      call.params.name === 'flood' ? flood(call, exchange) : textResult('ran'),
  };
  return { script, stalled };
}

function floodCall(server: string | undefined, by: string, meta: object = {}) {
  const name = server ? 'flood' : 'up__flood';
  const params = { name, arguments: { by }, _meta: { progressToken: by, ...meta } };
  return { id: by, method: 'tools/call', params };
}

/** Each asks for the flood without reading it, and gives the way to read it after all. */
type SlowAgent = (
  firewall: TestFirewall,
  token: string,
  server: string | undefined,
  name: string,
) => Promise<() => Promise<Json[]>>;

const SLOW_AGENTS = {
  async stdio(firewall, _token, server, name) {
    const agent = new ShimAgent(firewall, server);
    await agent.initialize();
    agent.process.stdout.pause();
    await agent.send(floodCall(server, name));
    return async () => {
      agent.process.stdout.resume();
      await agent.answerTo(name);
      return agent.messages.slice(1);
    };
  },
  async session(firewall, token, server, name) {
    const agent = new HttpAgent(firewall.url(server), token);
    await agent.initialize();
    return post(agent, {}, floodCall(server, name));
  },
  async stateless(firewall, token, server, name) {
    const call = floodCall(server, name, { [REVISION]: STATELESS, [CAPABILITIES]: {} });
    const headers = {
      'mcp-protocol-version': STATELESS,
      'mcp-method': call.method,
      'mcp-name': call.params.name,
    };
    return post(new HttpAgent(firewall.url(server), token), headers, call);
  },
} satisfies Record<string, SlowAgent>;

async function post(agent: HttpAgent, headers: object, message: object) {
  const sent = request(agent.url, { method: 'POST', headers: { ...agent.headers, ...headers } });
  onTestFinished(() => void sent.destroy());
  const [response] = (await once(sent.end(toText(message)), 'response')) as [IncomingMessage];
  return async () =>
    Array.from((await text(response)).matchAll(/^data: (.+)$/gm), ([, data]) => JSON.parse(data!));
}

describe.each(TRANSPORTS)('a server on %s that floods an agent which does not read', (to) => {
  it('is paused, holds up nobody else, and loses nothing', async () => {
    const { script, stalled } = floodingServer();
    const { firewall } = await guardCapped({ to, script }, LIMITS);
    const token = await firewall.addAgent('slow');
    const readers = await Promise.all(
      Object.entries(SLOW_AGENTS).flatMap(([kind, ask]) =>
        ['up', undefined].map((server) => ask(firewall, token, server, `${kind} ${server}`)),
      ),
    );
    await expect.poll(() => stalled.size).toBe(readers.length);

    const other = await connectAgent(firewall, 'http', 'up', { token });
    expect((await other.call('echo')).result).toEqual(textResult('ran'));
    for (const read of readers) {
      const messages = await read();
      const count = Number(messages.pop().result.content[0].text);
      expect(messages.map(({ params }) => params.progress)).toEqual(range(count));
    }
    expectFlatMemory(firewall);
  });
});

describe('a stdio agent that does not read', () => {
  it('can still cancel, and is paused itself if it goes on asking', async () => {
    const { script, stalled } = floodingServer();
    const { firewall, server } = await guardCapped({ script }, LIMITS);
    const agent = new ShimAgent(firewall, 'up');
    await agent.initialize();
    agent.process.stdout.pause();
    await agent.send(floodCall('up', 'first'));
    await expect.poll(() => stalled.size).toBe(1);

    await agent.send({ method: 'notifications/cancelled', params: { requestId: 'first' } });
    await server.waitFor('notifications/cancelled');
    const count = await floodUntilStalled(
      agent.process.stdin,
      (id) => `{"id":${id},"padding":"${PADDING}"}\n`,
    );
    agent.process.stdout.resume();
    await agent.answerTo(count - 1);
    expect(agent.messages.filter(({ error }) => error)).toHaveLength(count);
    expectFlatMemory(firewall);
  });

  it('leaves its large answers with the server until it does', async () => {
    const answer = (id: number) => `${toText({ id, result: textResult(PADDING.repeat(8)) })}\n`;
    const { firewall, server } = await guardCapped({}, LIMITS);
    const agent = new ShimAgent(firewall, 'up');
    await agent.initialize();
    const exchanges: Exchange[] = [];
    server.script.ping = (_, exchange) => void exchanges.push(exchange);
    agent.process.stdout.pause();
    range(400).forEach((id) => void agent.send({ id, method: 'ping' }));
    await expect.poll(() => exchanges.length).toBe(400);

    const count = await floodUntilStalled(exchanges[0]!.raw, answer);
    agent.process.stdout.resume();
    await agent.answerTo(count - 1);
    expect(agent.messages.slice(1).map(({ id }) => id)).toEqual(range(count));
    expectFlatMemory(firewall);
  });
});

describe('a stateless client that does not read', () => {
  it('is cut off once another with its token has waited, and the log says so', async () => {
    const large = { progressToken: 'stuck', progress: 0, message: 'x'.repeat(12 * MEBIBYTE) };
    const script: Script = {
      'tools/call': ({ params }, { send }) =>
        params.name === 'flood'
          ? send({ method: 'notifications/progress', params: large })
          : textResult('ran'),
    };
    const { firewall, server } = await guardCapped({ script }, { ...LIMITS, stall_seconds: 0.2 });
    const token = await firewall.addAgent('shared');
    const read = await SLOW_AGENTS.stateless(firewall, token, 'up', 'stuck');
    await server.waitFor('tools/call');
    const other = new StatelessAgent(new HttpAgent(firewall.url('up'), token), {});

    expect((await other.call('echo')).result).toMatchObject(textResult('ran'));
    await expect(read()).rejects.toThrow('aborted');
    expect(await firewall.records('agent-not-reading')).toHaveLength(1);
    expectFlatMemory(firewall);
  });
});
