import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectAgent, HttpAgent, ShimAgent, type RawAgent } from '../support/raw-agent.js';
import { startServer, textResult, TRANSPORTS, type Script } from '../support/scripted-server.js';
import { toText } from '../support/transcript.js';
import { expectFlatMemory, guardCapped, MEBIBYTE, range } from './capped.js';

const TOO_MUCH = -31040;
const IN_FLIGHT = 8;
const LIMITS = { max_requests_in_flight: IN_FLIGHT, max_bytes_in_flight: 2 * MEBIBYTE };

function refused(agent: RawAgent): number {
  return agent.messages.filter(({ error }) => error?.code === TOO_MUCH).length;
}

function call(id: number | string, name = 'echo', text = '') {
  return { id, method: 'tools/call', params: { name, arguments: { text } } };
}

describe.each(TRANSPORTS)('an agent that floods a server on %s', (to) => {
  it.for(TRANSPORTS)('is refused on %s, can cancel, and reaches other servers', async (from) => {
    const { firewall, server, reconfigure } = await guardCapped({ to }, LIMITS);
    const other = await startServer('http');
    await reconfigure({ servers: { up: server.config, other: other.config } });
    const agent = await connectAgent(firewall, from);
    await agent.call('up__echo');
    server.script['tools/call'] = () => undefined;
    for (const id of range(IN_FLIGHT)) {
      void agent.send(call(id, 'up__echo'));
    }
    await expect.poll(() => server.all('tools/call')).toHaveLength(1 + IN_FLIGHT);

    await Promise.all(range(50).map((id) => agent.send(call(`more ${id}`, 'up__echo'))));
    await expect.poll(() => refused(agent)).toBe(50);
    expect(agent.messages.at(-1).error.message).toContain('limits.max_requests_in_flight');
    expect((await agent.call('other__echo')).result).toEqual(textResult('ran echo'));

    await agent.send({ method: 'notifications/cancelled', params: { requestId: 0 } });
    await server.waitFor('notifications/cancelled');
    const { error } = await agent.call('up__echo', { text: 'x'.repeat(2 * MEBIBYTE) });
    expect(error.message).toContain('limits.max_bytes_in_flight');
    server.script['tools/call'] = () => textResult('again');
    expect((await agent.call('up__echo')).result).toEqual(textResult('again'));
    expectFlatMemory(firewall);
  });

  it('has notifications dropped once the server stops reading, and then the server', async () => {
    const { firewall, server } = await guardCapped({ to }, LIMITS);
    const agent = await connectAgent(firewall, 'http', 'up');
    await agent.call('echo');
    if (to === 'http') {
      server.intercept = () => true;
    } else {
      server.script.ping = (_, { raw }) => 'pause' in raw && raw.pause() && {};
      await agent.request('ping');
    }
    const params = { progressToken: 1, progress: 1, message: 'x'.repeat(MEBIBYTE / 2) };
    for (let count = 0; count < 60; count += 1) {
      await agent.send({ method: 'notifications/progress', params });
    }
    expect(await firewall.records('too-much-in-flight', '--limit', '1')).toMatchObject([
      { method: 'notifications/progress' },
    ]);

    // A request that is cancelled makes room for the next, but still waits for the server.
    const waiting = agent.call('echo');
    for (let id = 0; id < 60 && !agent.messages.some(({ error }) => error); id += 1) {
      await agent.send(call(id, 'echo', params.message.repeat(3)));
      await agent.send({ method: 'notifications/cancelled', params: { requestId: id } });
    }
    expect((await waiting).error.message).toContain('does not read what it is sent');
    expectFlatMemory(firewall);
  });
});

describe('an agent that pipelines', () => {
  it('on stdio has every request answered, though it sends far more than the limit', async () => {
    const { firewall } = await guardCapped({});
    const agent = new ShimAgent(firewall, 'up');
    await agent.initialize();
    const ids = range(10_000);
    agent.process.stdin.write(ids.map((id) => `${toText({ id, method: 'ping' })}\n`).join(''));
    await expect.poll(() => agent.messages.length).toBe(1 + ids.length);
    expect(agent.messages.filter(({ result }) => result).length + refused(agent)).toBe(10_001);
    expectFlatMemory(firewall);
  });

  it('on one HTTP connection leaves no session busy when it drops', async () => {
    const script: Script = { ping: () => undefined };
    const { firewall, server } = await guardCapped({ script }, { max_connections: 1 });
    const token = await firewall.addAgent('pipeliner');
    const agent = new HttpAgent(firewall.url('up'), token);
    await agent.initialize();
    const socket = connect(firewall.port, '127.0.0.1').on('error', () => undefined);
    onTestFinished(() => void socket.destroy());
    for (const id of range(20)) {
      const body = toText({ id, method: 'ping' });
      const headers = { ...agent.headers, host: '127.0.0.1', 'content-length': body.length };
      const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
      socket.write(`POST /mcp/up HTTP/1.1\r\n${lines.join('')}\r\n${body}`);
    }
    await expect.poll(() => server.all('ping')).toHaveLength(20);
    await once(socket.destroy(), 'close');

    const next = new HttpAgent(firewall.url('up'), token);
    await expect.poll(async () => (await next.initialize()).result).toBeDefined();
  });
});

describe.each(TRANSPORTS)('a server on %s that floods', (to) => {
  it('has surplus requests refused, and cannot fill the log with what is no MCP', async () => {
    const script: Script = {
      'tools/call': async ({ params }, { send, ask }) => {
        if (params.name === 'ask') {
          range(IN_FLIGHT).forEach((id) => send({ id, method: 'roots/list' }));
          return textResult((await ask('roots/list')).error.message);
        }
        for (const id of range(5000)) {
          send('{"jsonrpc":"2.0","method":"notifications/message","params":1}');
          send({ id: `stray ${id}`, result: {} });
        }
        return textResult('done');
      },
    };
    const { firewall } = await guardCapped({ to, script }, LIMITS);
    const agent = await connectAgent(firewall, 'stdio', 'up');
    expect((await agent.call('ask')).text).toContain('limits.max_requests_in_flight');
    expect(agent.all('roots/list')).toHaveLength(IN_FLIGHT);

    expect((await agent.call('babble')).result).toEqual(textResult('done'));
    const records = await firewall.records('--decision', 'deny', '--limit', '1000');
    expect(records).toHaveLength(100);
    expect(records[0]?.detail).toContain('are not recorded');
    expectFlatMemory(firewall);
  });
});

describe('an HTTP server that floods requests and takes no answer', () => {
  it('is disconnected, and has not cost a socket for each', async () => {
    const script: Script = {
      'tools/call': (_, { send }) =>
        range(5000).forEach((id) => send({ id, method: 'roots/list' })),
    };
    const { firewall, server } = await guardCapped({ to: 'http', script });
    const agent = await connectAgent(firewall, 'stdio', 'up');
    server.intercept = (_request, _response, body) => body && !body.method;

    expect((await agent.call('echo')).error.message).toContain('does not read what it is sent');
    expect(server.httpRequests.length).toBeLessThan(100);
    expectFlatMemory(firewall);
  });
});

describe('a server that prints without end', () => {
  it("is still heard, and the daemon's log says what it leaves out", async () => {
    const { firewall, server, reconfigure } = await guardCapped({});
    const { args } = server.config as { args: string[] };
    const chatter = `const say = () => process.stderr.write('chatter\\n'.repeat(5000), () => setTimeout(say)); say();`;
    const preload = `--import=data:text/javascript,${encodeURIComponent(chatter)}`;
    await reconfigure({ servers: { up: { ...server.config, args: [preload, ...args] } } });
    const startedAt = Date.now();
    const agent = await connectAgent(firewall, 'stdio', 'up');
    await expect.poll(() => firewall.output()).toContain('too many lines to log');

    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
    const lines = firewall.output().split('chatter').length;
    expect(lines).toBeLessThan(Date.now() - startedAt + 2000);
    expectFlatMemory(firewall);
  });
});
