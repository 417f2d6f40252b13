import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { describe, expect, it } from 'vitest';
import { createFirewall, isAlive, parseJsonLines, replaceConfig } from './support/firewall.js';
import {
  connectAgent,
  initializeParams,
  openAgent,
  type HttpAgent,
  type RawAgent,
  type ShimAgent,
} from './support/raw-agent.js';
import { guardServer, openRoute } from './support/route.js';
import { greeting, startServer, textResult, type Script } from './support/scripted-server.js';
import { toText } from './support/transcript.js';

const HANDSHAKE = ['initialize', 'notifications/initialized'];
const SET_UP = ['logging/setLevel', 'resources/subscribe'];
const RAN = textResult('ran echo');

/** A server with state to set up, whose tool `hang` never answers. */
const script: Script = {
  initialize: greeting({
    capabilities: { tools: {}, logging: {}, resources: { subscribe: true } },
  }),
  'logging/setLevel': () => ({}),
  'resources/subscribe': () => ({}),
  'resources/unsubscribe': () => ({}),
  'tools/call': ({ params }) => (params.name === 'hang' ? undefined : RAN),
};

async function setUp(agent: RawAgent) {
  await agent.request('logging/setLevel', { level: 'info' });
  await agent.request('logging/setLevel', { level: 'debug' });
  await agent.request('resources/subscribe', { uri: 'file:///kept' });
  await agent.request('resources/subscribe', { uri: 'file:///dropped' });
  await agent.request('resources/unsubscribe', { uri: 'file:///dropped' });
}

const RESTORED = [
  { method: 'initialize', params: initializeParams() },
  { method: 'notifications/initialized' },
  { method: 'logging/setLevel', params: { level: 'debug' } },
  { method: 'resources/subscribe', params: { uri: 'file:///kept' } },
];

/** A server that has started again may have other tools, so they are held against their pins. */
const PIN_CHECK = { method: 'tools/list' };

describe('a session that the server has forgotten', () => {
  it('is reopened once for many calls, as it was set up, and each call runs once', async () => {
    const { agent, server } = await openRoute({ to: 'http', script });
    await setUp(agent);
    server.sessions.clear();
    server.messages.length = 0;

    const numbers = [...Array(20).keys()];
    const answers = await Promise.all(numbers.map((number) => agent.call('echo', { number })));

    expect(answers).toMatchObject(Array(20).fill({ result: RAN }));
    expect(server.methods.slice(0, 4).sort()).toEqual([...HANDSHAKE, ...SET_UP].sort());
    expect(server.messages).toEqual(
      expect.arrayContaining(RESTORED.map((message) => expect.objectContaining(message))),
    );
    const ran = server.all('tools/call').map(({ params }) => params.arguments.number);
    expect(server.all('initialize')).toHaveLength(1);
    expect(ran.sort((a, b) => a - b)).toEqual(numbers);
  });

  it('is reopened each time, also when the check of the pins is the first to meet it', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    await agent.toolNames();
    for (let round = 0; round < 3; round += 1) {
      server.sessions.clear();
      expect(await agent.call('echo')).toMatchObject({ result: RAN });
    }
    expect(server.all('tools/call')).toHaveLength(3);
  });

  it('is known by the other ways in which servers say so', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    const error = (id: unknown, message: string) =>
      toText({ id, error: { code: -32000, message } });
    const ways: [number, (id: unknown) => string][] = [
      [404, () => '<h1>Not Found</h1>'],
      [404, (id) => error(id, 'Session not found')],
      [400, (id) => error(id, 'Bad Request: No valid session ID provided')],
      [400, () => error(null, 'Bad Request: Server not initialized')],
      [400, () => 'Invalid or missing session ID'],
      [410, () => ''],
    ];
    for (const [status, body] of ways) {
      server.intercept = (_, response, { method, id }) => {
        server.intercept = method === 'tools/call' ? undefined : server.intercept;
        return method === 'tools/call' && response.writeHead(status).end(body(id));
      };
      expect((await agent.call('echo')).result).toEqual(RAN);
    }
    expect(server.all('initialize')).toHaveLength(ways.length + 1);
  });

  it("is not read into a tool's own error, which would run the tool twice", async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    const errors: [number, object][] = [
      [404, { code: -32002, message: 'No such page' }],
      [400, { code: -32000, message: 'The browser needs a session_id' }],
      [400, { code: -32602, message: 'Invalid session' }],
      [500, { code: -32000, message: 'Session not found' }],
    ];
    for (const [status, error] of errors) {
      server.script['tools/call'] = ({ id }, { raw }) =>
        void (raw as ServerResponse).writeHead(status).end(toText({ id, error }));
      expect((await agent.call('echo')).error).toEqual(error);
    }
    expect(server.all('tools/call')).toHaveLength(errors.length);
  });

  it("is tried once more and no further, and the error has the caller's id", async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    let attempts = 0;
    server.intercept = (_, response, { method }) =>
      method === 'tools/call' &&
      (attempts += 1) &&
      response.writeHead(404).end(toText({ id: null, error: { code: -32001, message: 'Gone' } }));
    expect((await agent.call('echo')).error.message).toContain(
      'Server "up" no longer knows the session',
    );
    expect(attempts).toBe(2);
  });

  it('keeps its calls in flight, which are still answered when the daemon stops', async () => {
    const { agent, server, firewall } = await openRoute({ from: 'http', to: 'http', script });
    const hanging = agent.call('hang');
    await server.waitFor('tools/call');
    server.sessions.clear();
    expect((await agent.call('echo')).result).toEqual(RAN);

    await firewall.stop();
    expect((await hanging).error.message).toMatch(/server "up".*The firewall stopped/);
  });
});

describe('an HTTP server that restarts', () => {
  it('is named with the cause while it is away, and is then reconnected', async () => {
    const { agent, server } = await openRoute({ to: 'http', script });
    const inFlight = agent.call('hang');
    await server.waitFor('tools/call');
    await server.listening.halt();
    server.sessions.clear();

    expect((await inFlight).error.message).toMatch(/Server "up" .*broke.*may have arrived/);
    await expect
      .poll(async () => (await agent.call('echo')).error.message)
      .toMatch(/Server "up" could not be reached .*ECONNREFUSED/);

    await server.listening.resume();
    expect((await agent.call('echo')).result).toEqual(RAN);
    expect(server.all('tools/call').map(({ params }) => params.name)).toEqual(['hang', 'echo']);
  });

  it('is named for every answer that is no MCP', async () => {
    const { agent, server } = await openRoute({ to: 'http' });
    const replies: [number, string][] = [
      [502, '<h1>Bad Gateway</h1>'],
      [429, ''],
      [200, '<h1>Sign in to the Wi-Fi</h1>'],
      [200, toText({ id: 'another', result: {} })],
      [202, ''],
      [204, ''],
    ];
    for (const [status, body] of replies) {
      server.script['tools/call'] = (_, { raw }) =>
        void (raw as ServerResponse).writeHead(status).end(body);
      const { error } = await agent.call('echo');
      expect(error.message).toContain(`Server "up" answered HTTP ${status}`);
    }
    expect(server.all('tools/call')).toHaveLength(replies.length);
  });
});

describe('a stdio server that crashes', () => {
  it('fails its calls by name, and is started again as it was set up', async () => {
    const { agent, server } = await openRoute({ script });
    await setUp(agent);
    const inFlight = [agent.call('hang'), agent.call('hang')];
    await expect.poll(() => server.all('tools/call')).toHaveLength(2);
    server.messages.length = 0;
    process.kill(server.processes[0]!.pid, 'SIGKILL');

    for (const { error } of await Promise.all(inFlight)) {
      expect(error.message).toMatch(/Server "up" (was ended by SIGKILL|exited with code)/);
    }
    await Promise.all([agent.call('echo'), agent.call('echo')]);
    const call = { method: 'tools/call', params: { name: 'echo' } };
    expect(server.messages).toMatchObject([...RESTORED, PIN_CHECK, call, call]);
    expect(server.processes).toHaveLength(2);
  });

  it('is started ever more slowly, until the agent is told when to try again', async () => {
    const { agent, server } = await openRoute({
      script: { 'tools/call': (_, { raw }) => void raw.end() },
    });
    let { error } = await agent.call('echo');
    while (error.message.includes('exited with code 3')) {
      ({ error } = await agent.call('echo'));
    }
    expect(error.message).toMatch(/Server "up" keeps stopping.*Try again in \d+ seconds/);
    expect(server.all('tools/call')).toHaveLength(server.processes.length);

    server.script['tools/call'] = () => RAN;
    await expect
      .poll(async () => (await agent.call('echo')).result, { interval: 250 })
      .toEqual(RAN);
  });
});

describe('a message that goes astray', () => {
  it('is sent again if it ends the handshake', async () => {
    const { server, firewall } = await guardServer({ to: 'http' });
    const agent = await openAgent(firewall, 'stdio', 'up');
    await agent.request('initialize', initializeParams());
    await new Promise<void>((resolve) => {
      server.intercept = (_, response) => response.writeHead(503).end(resolve);
      void agent.send({ method: 'notifications/initialized' });
    });
    server.intercept = () => false;

    await expect
      .poll(() => agent.request('ping').then(() => server.methods))
      .toContain(HANDSHAKE[1]);
    expect(server.all('notifications/initialized')).toHaveLength(1);
  });

  it('fails the one call that a server says it could not read', async () => {
    const error = { code: -32700, message: 'Parse error' };
    const { agent } = await openRoute({
      script: { 'tools/call': (_, { send }) => send({ id: null, error }) },
    });
    expect((await agent.call('echo')).error).toEqual(error);
  });
});

describe('a shim whose daemon goes away', () => {
  it.for(['stop', 'kill'] as const)(
    'fails its calls by name after a %s, repeats none, and restores the session',
    async (end) => {
      const { agent, server, firewall } = await openRoute({ script });
      await setUp(agent);
      const inFlight = agent.call('hang');
      await server.waitFor('tools/call');
      await firewall[end]();
      expect((await inFlight).error.message).toMatch(/server "up".*firewall stopped.*may have run/);
      server.messages.length = 0;

      expect((await agent.call('echo')).result).toEqual(RAN);

      await expect.poll(() => server.messages).toHaveLength(RESTORED.length + 2);
      expect(server.messages.filter(({ method }) => !method?.startsWith('tools/'))).toMatchObject(
        RESTORED,
      );
      expect(server.all(PIN_CHECK.method)).toHaveLength(1);
      expect(server.all('tools/call')).toMatchObject([{ params: { name: 'echo' } }]);
      expect(agent.methods).toContain('notifications/tools/list_changed');
      // The agent sees one answer to each request of its own, and none to the shim's.
      expect(agent.messages.filter(({ method }) => !method)).toHaveLength(8);
    },
  );

  it('names the tool when it serves all servers, and withdraws their questions', async () => {
    const { server, firewall } = await guardServer({
      script: { 'tools/call': (_, { send }) => send({ id: 7, method: 'roots/list' }) },
    });
    const agent = await connectAgent(firewall, 'stdio');
    const inFlight = agent.call('up__echo');
    const { id } = await agent.waitFor('roots/list');
    await firewall.kill();

    expect((await inFlight).error.message).toContain('"up__echo"');
    expect(agent.all('notifications/cancelled')).toMatchObject([{ params: { requestId: id } }]);
    server.script['tools/call'] = () => RAN;
    expect((await agent.call('up__echo')).result).toEqual(RAN);
  });

  it('starts no daemon unasked, and joins the next one by itself', async () => {
    const { agent, server, firewall } = await openRoute({ script });
    await setUp(agent);
    await firewall.stop();
    await agent.send({ method: 'notifications/roots/list_changed' });
    expect(existsSync(firewall.home.addressFile)).toBe(false);
    server.messages.length = 0;

    await firewall.start();
    await server.waitFor('resources/subscribe');
    server.broadcast({
      method: 'notifications/resources/updated',
      params: { uri: 'file:///kept' },
    });
    await agent.waitFor('notifications/resources/updated');
  });

  it('says why no daemon can start, and carries on once one can', async () => {
    const { agent, server, firewall } = await openRoute();
    await firewall.stop();
    replaceConfig(firewall.home, 'polcy: {}');
    expect((await agent.call('echo')).error.message).toMatch(/server "up".*polcy/s);

    replaceConfig(firewall.home, { servers: { up: server.config }, policy: { default: 'allow' } });
    expect((await agent.call('echo')).result).toEqual(RAN);
  });
});

describe('an HTTP agent whose daemon restarts', () => {
  it('is told under its own id to open a new session, and can', async () => {
    const { agent, firewall } = await openRoute({ from: 'http' });
    const { port } = firewall;
    await firewall.kill();
    await firewall.start('--port', String(port));

    const { status } = await (agent as HttpAgent).send({ id: 'late', method: 'ping' });
    expect(status).toBe(404);
    expect((await agent.answerTo('late')).error.message).toContain('Send "initialize" again');
    await agent.initialize();
    expect((await agent.call('echo')).result).toEqual(RAN);
  });
});

describe('a shim whose stdin ends', () => {
  it('answers all that a script piped in, however long the server takes to start', async () => {
    const server = await startServer('stdio');
    const slowly = 'data:text/javascript,await%20new%20Promise(go=>setTimeout(go,3500))';
    const up = { ...server.config, env: { NODE_OPTIONS: `--import=${slowly}` } };
    const firewall = createFirewall({ servers: { up }, policy: { default: 'allow' } });
    const input = [
      { id: 1, method: 'initialize', params: initializeParams() },
      { method: 'notifications/initialized' },
      { id: 2, method: 'tools/call', params: { name: 'echo' } },
    ].map(toText);

    const { code, stdout } = await firewall.cli(['stdio', 'up'], { input: input.join('\n') });

    expect(code).toBe(0);
    expect(parseJsonLines(stdout)).toMatchObject([{ id: 1 }, { id: 2, result: RAN }]);
    expect(server.methods).toEqual([...HANDSHAKE, PIN_CHECK.method, 'tools/call']);
    const garbled = await firewall.cli(['stdio', 'up'], { input: 'hello\n' });
    expect(parseJsonLines(garbled.stdout)).toMatchObject([{ error: { code: -32700 } }]);
  });

  it('does not wait for good on a call that hangs, and says that it gave up', async () => {
    const { agent, server } = await openRoute({ script });
    const shim = (agent as ShimAgent).process;
    const inFlight = agent.call('hang');
    shim.stdin.end();

    expect(await once(shim, 'exit')).toEqual([0, null]);
    expect((await inFlight).error.message).toMatch(/server "up".*Stdin ended/);
    await expect.poll(() => isAlive(server.processes[0]!.pid)).toBe(false);
  });
});

describe('the daemon', () => {
  it.for(['stdio', 'http'] as const)('outlives any message from a server on %s', async (to) => {
    const { server, firewall } = await guardServer({ to });
    const values = ['null', '1e999', '"\\ud800"', '[]', '{}', '[[null]]', 'true'];
    const methods = ['progress', 'cancelled', 'tasks', 'message'].map((m) => `notifications/${m}`);
    const oddities = values.flatMap((value) => [
      value,
      `{"jsonrpc":"2.0","id":${value},"result":${value}}`,
      `{"jsonrpc":"2.0","id":${value},"error":${value}}`,
      `{"jsonrpc":"2.0","id":${value},"method":"ping","params":${value}}`,
      ...methods.flatMap((method) =>
        [value, `{"_meta":${value},"requestId":${value},"progressToken":${value}}`].map(
          (params) => `{"jsonrpc":"2.0","method":"${method}","params":${params}}`,
        ),
      ),
    ]);
    server.script['tools/call'] = (_, { send }) => (oddities.forEach(send), RAN);
    const agent = await connectAgent(firewall, 'stdio', 'up');
    const { pid } = firewall;

    expect((await agent.call('echo')).result).toEqual(RAN);
    for (const oddity of oddities) {
      await agent.send(oddity);
    }
    expect((await agent.call('echo')).result).toEqual(RAN);
    expect(firewall.pid).toBe(pid);
  });

  it('outlives agents that hang up in the middle of a request or of an answer', async () => {
    const { server, firewall } = await guardServer({
      script: { 'tools/call': () => textResult('x'.repeat(4_000_000)) },
    });
    const { pid } = firewall;
    const shim = (await connectAgent(firewall, 'stdio', 'up')) as ShimAgent;
    shim.process.stdout.destroy();
    await shim.send({ id: 1, method: 'tools/call', params: { name: 'echo' } });
    expect(await once(shim.process, 'exit')).toEqual([0, null]);

    const agent = (await connectAgent(firewall, 'http', 'up')) as HttpAgent;
    const cut = new AbortController();
    await agent.send(
      { id: 1, method: 'tools/call', params: { name: 'echo' } },
      { signal: cut.signal },
    );
    cut.abort();
    const body = new ReadableStream({
      start: (controller) => controller.enqueue(Buffer.from('{"jsonrpc":')),
      pull: (controller) => agent.request('ping').then(() => controller.error(new Error('cut'))),
    });
    await expect(agent.fetch({ method: 'POST', body, duplex: 'half' })).rejects.toThrow();

    expect((await (await openAgent(firewall, 'stdio', 'up')).initialize()).result).toBeDefined();
    expect(server.all('tools/call')).toHaveLength(2);
    expect(firewall.pid).toBe(pid);
  });
});
