import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { describe, expect, it } from 'vitest';
import { startFirewall } from './support/firewall.js';
import { startLegacyServer } from './support/legacy-server.js';
import { connectAgent, openAgent, openHttpAgent } from './support/raw-agent.js';
import { guardServer, openRoute, type RouteOptions } from './support/route.js';
import { textResult, type Exchange, type ScriptedServer } from './support/scripted-server.js';
import { toText, type Received } from './support/transcript.js';

const EVENTS = { 'content-type': 'text/event-stream' };
const FAST_CLOCK = new URL('fixtures/fast-clock.js', import.meta.url).href;

const answerTo = ({ id }: Received, said = 'done') => toText({ id, result: textResult(said) });
const notice = (data: unknown) => ({
  method: 'notifications/message',
  params: { level: 'info', data },
});
const noticesIn = (agent: { all(method: string): Received[] }) =>
  agent.all('notifications/message').map(({ params }) => params.data);

/** Has the server answer each call by writing to an event stream of its own. */
function onCall(
  server: ScriptedServer,
  write: (stream: ServerResponse, call: Received) => unknown,
) {
  server.script['tools/call'] = async (call, { raw }) => {
    await write((raw as ServerResponse).writeHead(200, EVENTS), call);
  };
}

/** Has the server answer each GET that carries a Last-Event-ID. */
function onResume(server: ScriptedServer, write: (response: ServerResponse, id: string) => void) {
  server.intercept = ({ headers }, response) => {
    const id = headers['last-event-id']?.toString();
    return id !== undefined && (write(response, id), true);
  };
}

/** An HTTP agent with a session, and no stream open yet. */
async function openSession(options?: RouteOptions) {
  const guarded = await guardServer(options);
  const agent = await openHttpAgent(guarded.firewall, 'up');
  await agent.initialize();
  return { ...guarded, agent };
}

describe("a server's event stream", () => {
  it('may end its lines in any way, and break between any two bytes', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    for (const end of ['\n', '\r', '\r\n']) {
      onCall(server, async (stream, call) => {
        const [head, tail] = answerTo(call, 'naïve 🦊').split(/(?="result")/);
        const lines = ['\uFEFF: hello', 'event: message', `data: ${head}`, `data:${tail}`, '', ''];
        // The stream stays open, so its end cannot be what delivers the event.
        for (const byte of Buffer.from(lines.join(end))) {
          await new Promise((resolve) => stream.write(Buffer.of(byte), resolve));
          await nextTurn();
        }
      });
      expect((await agent.call('echo')).result).toEqual(textResult('naïve 🦊'));
    }
  });

  it('gives an answer or an error however it ends', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    const endings: [string, (stream: ServerResponse, event: string) => unknown][] = [
      ['done', (stream, event) => stream.end(event)],
      ['done', (stream, event) => stream.end(`${event}\r`)],
      ['done', (stream, event) => stream.write(`${event}\n\n`, () => stream.destroy())],
      ['ended its stream without an answer', (stream, event) => stream.end(event.slice(0, -9))],
      ['ended its stream without an answer', (stream) => stream.end()],
      [
        'closed the connection before its answer was complete',
        (stream, event) => stream.write(event, () => stream.destroy()),
      ],
      ['was not passed on', (stream, event) => stream.write(`${event.slice(0, -1)},}\n\n`)],
    ];
    for (const [outcome, end] of endings) {
      onCall(server, (stream, call) => end(stream, `data: ${answerTo(call)}`));
      expect((await agent.call('echo')).text).toContain(outcome);
    }
    expect(server.all('tools/call')).toHaveLength(endings.length);
  });

  it('is closed by the firewall if the server keeps it open after the answer', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    let closed: Promise<unknown> | undefined;
    onCall(server, (stream, call) => {
      closed = once(stream, 'close');
      stream.write(`data: ${answerTo(call)}\n\n`);
    });
    expect((await agent.call('echo')).result).toEqual(textResult('done'));
    await closed;
  });

  it('is resumed where it broke, through passing faults, and the call is sent once', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    onCall(server, (stream) => stream.end('id: a\nretry: 10\ndata:\n\n'));
    const replies = [
      (response: ServerResponse) => response.writeHead(409).end(),
      (response: ServerResponse) =>
        response
          .writeHead(200, EVENTS)
          .write(`id: b\ndata: ${toText(notice(1))}\n\nid: c\ndata: {"js`, () =>
            response.destroy(),
          ),
      (response: ServerResponse) => response.destroy(),
      (response: ServerResponse) =>
        response.writeHead(200, EVENTS).end(`data: ${answerTo(server.all('tools/call')[0])}\n\n`),
    ];
    const asked: string[] = [];
    onResume(server, (response, id) => replies[asked.push(id) - 1]!(response));

    expect((await agent.call('echo')).result).toEqual(textResult('done'));
    expect(asked).toEqual(['a', 'a', 'b', 'b']);
    expect(noticesIn(agent)).toEqual([1]);
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it('fails the call, unrepeated, if it cannot be resumed', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    onCall(server, (stream) => stream.end('id: a\nretry: 10\ndata:\n\n'));
    for (const status of [404, 405, 503]) {
      onResume(server, (response) => response.writeHead(status).end());
      expect((await agent.call('echo')).error.message).toContain('Server "up"');
    }
    expect(server.all('tools/call')).toHaveLength(3);
  });

  it('is taken up again when it belongs to no call, from the start if need be', async () => {
    const { server, firewall } = await guardServer({ to: 'http' });
    const asked: unknown[] = [];
    server.intercept = ({ method, headers }, response) => {
      const count = method === 'GET' ? asked.push(headers['last-event-id']) : 0;
      if (count === 1 || count === 3) {
        const event = `id: e${count}\nretry: 10\ndata: ${toText(notice(count))}\n\n`;
        return response.writeHead(200, EVENTS).end(event);
      }
      return [2, 4].includes(count) && response.writeHead(count === 2 ? 429 : 400).end();
    };
    const agent = await connectAgent(firewall, 'stdio', 'up');
    await expect.poll(() => server.streamCount).toBe(1);
    server.broadcast(notice('live'));

    await expect.poll(() => noticesIn(agent)).toEqual([1, 3, 'live']);
    expect(asked).toEqual([undefined, 'e1', 'e1', 'e3', undefined]);
  });
});

describe("an agent's event stream", () => {
  /** Starts a call, and breaks its stream after the first notice. */
  async function breakOffCall() {
    const session = await openSession();
    const { agent, server } = session;
    const started = new Promise<Exchange>((resolve) => {
      server.script['tools/call'] = (_, exchange) => resolve(exchange);
    });
    const cut = new AbortController();
    const call = { id: 'cut', method: 'tools/call', params: { name: 'echo' } };
    const sent = agent.send(call, { signal: cut.signal });
    const exchange = await started;
    exchange.send(notice(1));
    await Promise.all([sent, agent.waitFor('notifications/message')]);
    cut.abort();
    const headers = { 'last-event-id': agent.lastEventId! };
    return { ...session, exchange, resume: () => agent.listen({ headers }) };
  }

  it('is resumed with what was missed, and its call is neither cancelled nor repeated', async () => {
    const { agent, server, exchange, resume } = await breakOffCall();
    exchange.send(notice(2));
    const { ended } = await resume();
    exchange.send({ id: 'cut', result: textResult('done') });
    await ended;

    expect(noticesIn(agent)).toEqual([1, 2]);
    expect(agent.messages.at(-1)).toMatchObject({ id: 'cut', result: textResult('done') });
    expect(server.methods.slice(2)).toEqual(['tools/list', 'tools/call']);
  });

  it('holds an answer that came meanwhile, and says so once it had to let it go', async () => {
    const { agent, server, exchange, resume } = await breakOffCall();
    exchange.send({ id: 'cut', result: textResult('done') });
    await agent.request('ping');
    await (
      await resume()
    ).ended;
    expect(agent.messages.at(-1)).toMatchObject({ id: 'cut', result: textResult('done') });

    await agent.listen();
    for (let count = 0; count < 600; count += 1) {
      server.broadcast(notice(count));
    }
    await agent.waitFor(({ params }) => params?.data === 599);
    await (
      await resume()
    ).ended;
    expect(agent.messages.at(-1)).toMatchObject({
      id: 'cut',
      error: { message: expect.stringContaining('no longer has the answer') },
    });
  });

  it('gets each message that belongs to no call once, also one sent while none was open', async () => {
    const { agent, server } = await openSession();
    server.broadcast(notice('before'));
    const cut = new AbortController();
    await agent.listen({ signal: cut.signal });
    await agent.waitFor('notifications/message');
    const headers = { 'last-event-id': agent.lastEventId! };
    cut.abort();
    server.broadcast(notice('between'));

    await agent.listen({ headers });
    await agent.waitFor(({ params }) => params?.data === 'between');
    const cutSecond = new AbortController();
    await agent.listen({ signal: cutSecond.signal });
    server.broadcast(notice('to two'));
    await agent.waitFor(({ params }) => params?.data === 'to two');
    expect(noticesIn(agent)).toEqual(['before', 'between', 'to two']);

    cutSecond.abort();
    await expect
      .poll(() => (server.broadcast(notice('after')), noticesIn(agent)))
      .toContain('after');
  });

  it("tells the SDK's client, which comes back after a slow error, that there is no more", async () => {
    const { firewall, server } = await guardServer();
    server.script['tools/call'] = ({ id }, { send }) => {
      send(notice('working'));
      send({ id, error: { code: 1, message: 'no luck' } });
    };
    const statuses: number[] = [];
    const transport = new StreamableHTTPClientTransport(new URL(firewall.url('up')), {
      requestInit: { headers: { authorization: `Bearer ${await firewall.addAgent('sdk')}` } },
      fetch: async (url, init) => {
        const response = await fetch(url, init);
        statuses.push(...(init?.method === 'GET' ? [response.status] : []));
        return response;
      },
    });
    const client = new Client({ name: 'sdk', version: '1' });
    await client.connect(transport);

    await expect(client.callTool({ name: 'echo' })).rejects.toThrow('no luck');
    await expect.poll(() => statuses).toEqual([200, 204]);
    await client.close();
  });
});

describe('ten minutes of silence, on a daemon whose clock runs fast', () => {
  it('end no call and no stream, and the agent is sent headers and signs of life', async () => {
    const { agent, server, firewall } = await openSession({
      to: 'http',
      env: { NODE_OPTIONS: `--import=${FAST_CLOCK}` },
      config: { limits: { connect_seconds: 86_400, session_idle_seconds: 86_400 } },
    });
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    server.script['tools/call'] = async ({ params }, { raw }) => {
      if (params.name === 'idle') {
        (raw as ServerResponse).writeHead(200, EVENTS).flushHeaders();
      }
      await released;
      return textResult(params.name);
    };
    await agent.listen();
    for (const name of ['idle', 'headerless']) {
      await agent.send({ id: name, method: 'tools/call', params: { name } });
    }

    // A comment comes every 15 of the daemon's seconds.
    const body = toText({ id: 'clock', method: 'tools/call', params: { name: 'clock' } });
    const clock = await fetch(firewall.url('up'), { method: 'POST', headers: agent.headers, body });
    let heard = '';
    for await (const chunk of clock.body!.pipeThrough(new TextDecoderStream())) {
      heard += chunk;
      if (heard.split(': keep-alive\n').length > 40) {
        release();
      }
    }

    expect(heard).toContain('"result"');
    for (const name of ['idle', 'headerless']) {
      expect((await agent.answerTo(name)).result).toEqual(textResult(name));
    }
    server.broadcast(notice('still here'));
    await agent.waitFor('notifications/message');
    expect(server.httpRequests.filter(({ method }) => method === 'GET')).toHaveLength(1);
  });
});

describe('a server of the HTTP+SSE transport', () => {
  const HANDSHAKE = ['initialize', 'notifications/initialized'];

  async function openLegacyRoute() {
    const server = await startLegacyServer();
    const servers = { old: { url: server.url } };
    const firewall = await startFirewall({ servers, policy: { default: 'allow' } });
    const agent = await openAgent(firewall, 'stdio', 'old');
    await agent.initialize({ capabilities: { roots: {} } });
    return { server, agent };
  }

  it('is found by its URL alone, and may ask the agent in the course of a call', async () => {
    const { agent } = await openLegacyRoute();
    const answer = agent.call('roots');
    const { id } = await agent.waitFor('roots/list');
    await agent.send({ id, result: { roots: [{ uri: 'file:///project' }] } });
    expect((await answer).result).toEqual(textResult('file:///project'));
  });

  it('loses no digit or unknown field, either way', async () => {
    const odd = '{"id":9007199254740993,"rate":1.10,"x-new":[1e400]}';
    const { agent, server } = await openLegacyRoute();
    const answer = agent.call('roots');
    await agent.waitFor('roots/list');
    const notice = `{"jsonrpc":"2.0","method":"x/notice","params":${odd}}`;
    server.streams[0]!.write(`event: message\ndata: ${notice}\n\n`);
    expect((await agent.waitFor('x/notice')).text).toBe(notice);

    await agent.send(notice);
    await expect.poll(() => server.bodies).toContain(notice);
    server.streams[0]!.destroy();
    await answer;
  });

  it('fails the calls on a dropped stream, and gets a handshake before the next', async () => {
    const { agent, server } = await openLegacyRoute();
    const lost = agent.call('roots');
    await agent.waitFor('roots/list');
    server.streams[0]!.destroy();
    expect((await lost).error.message).toMatch(/Server "old" closed its event stream unexpectedly/);

    expect((await agent.call('grow')).result).toEqual(textResult('grew'));
    expect(server.methods()).toEqual(Array(2).fill([...HANDSHAKE, 'tools/list', 'tools/call']));
  });

  it('gets a new session if it has forgotten one whose stream is still open', async () => {
    const { agent, server } = await openLegacyRoute();
    await agent.request('ping');
    server.sessions.clear();
    expect((await agent.call('grow')).result).toEqual(textResult('grew'));
    expect(server.methods()[1]).toEqual([...HANDSHAKE, 'tools/list', 'tools/call']);
  });

  it('is not followed to a second endpoint without a handshake, nor to another origin', async () => {
    const { agent, server } = await openLegacyRoute();
    const causes = {
      '/messages?sessionId=new': 'started a new session',
      [server.url.replace('127.0.0.1', 'localhost')]: 'another origin',
    };
    for (const [endpoint, cause] of Object.entries(causes)) {
      const asked = agent.all('roots/list').length;
      const answer = agent.call('roots');
      await expect.poll(() => agent.all('roots/list')).toHaveLength(asked + 1);
      server.streams.at(-1)!.write(`event: endpoint\ndata: ${endpoint}\n\n`);
      expect((await answer).error.message).toContain(cause);
    }
  });
});
