import Database from 'better-sqlite3';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectAgent, openAgent, openHttpAgent } from './support/raw-agent.js';
import { guardServer, openRoute } from './support/route.js';
import { startServer, textResult, toolsNamed, TRANSPORTS } from './support/scripted-server.js';

const noDrops = {
  default: 'allow',
  rules: [{ name: 'no-drops', deny: { and: [{ mcp_tool: 'drop_table' }] } }],
};
const twoTools = { 'tools/list': () => toolsNamed('query', 'drop_table') };

describe.each(TRANSPORTS)('the rules, for a %s agent', (from) => {
  it('hide a denied tool, refuse it by name, and record both calls', async () => {
    const route = await openRoute({ from, script: twoTools, config: { policy: noDrops } });
    const { agent, server, firewall } = route;

    expect(await agent.toolNames()).toEqual(['query']);
    const { result } = await agent.call('drop_table', { table: 'users' });
    expect(result.isError).toBe(true);
    expect(result.content[0].text).toMatch(/"drop_table" on server "up".*rule "no-drops"/);
    expect((await agent.call('query', { table: 'users' })).result).toEqual(textResult('ran query'));

    expect(server.all('tools/call')).toHaveLength(1);
    expect(await firewall.records('users')).toMatchObject([
      { tool: 'query', decision: 'allow', outcome: 'ok', durationMs: expect.any(Number) },
      {
        tool: 'drop_table',
        arguments: { table: 'users' },
        decision: 'deny',
        rules: ['no-drops'],
        reasons: ['mcp-tool-ok'],
        outcome: 'refused',
        agentVerified: from === 'http',
      },
    ]);
  });

  it('give a call no free pass for lacking an id', async () => {
    const { agent, server, firewall } = await openRoute({ from, config: { policy: noDrops } });
    await agent.send({ method: 'tools/call', params: { name: 'drop_table' } });
    await agent.send({ method: 'tools/call', params: { name: 'query' } });
    await server.waitFor('tools/call');

    expect(server.all('tools/call')).toMatchObject([{ params: { name: 'query' } }]);
    expect(await firewall.records('--limit', '2')).toMatchObject([
      { tool: 'query', outcome: 'sent' },
      { tool: 'drop_table', decision: 'deny' },
    ]);
  });

  it('take effect on an open connection, whose agent is told that its list changed', async () => {
    const { agent, server, reconfigure } = await openRoute({ from, script: twoTools });
    expect(await agent.toolNames()).toEqual(['query', 'drop_table']);
    await reconfigure({ policy: noDrops });

    await agent.waitFor('notifications/tools/list_changed');
    expect(agent.messages[0].result.capabilities.tools.listChanged).toBe(true);
    expect(await agent.toolNames()).toEqual(['query']);
    expect(server.processes).toHaveLength(1);
  });

  it('can keep an agent from a server altogether, which is then never started', async () => {
    const policy = { default: 'allow', deny: { and: [{ agent: 'intern' }] } };
    const { firewall, server } = await guardServer({ config: { policy } });
    const intern = await openAgent(firewall, from, 'up', { name: 'intern' });

    expect((await intern.initialize()).error.code).toBe(-31001);
    expect(server.processes).toEqual([]);
    const other = await connectAgent(firewall, from, 'up', { name: 'other' });
    expect((await other.call('echo')).result).toEqual(textResult('ran echo'));
  });
});

describe('with no rules', () => {
  it('protocol messages pass, and reads, prompts and unknown methods are refused', async () => {
    const { agent, server } = await openRoute({ config: { policy: undefined } });
    expect((await agent.request('ping')).result).toEqual({});
    for (const method of ['resources/read', 'prompts/get', 'vendor/run', 'notifications/run']) {
      expect((await agent.request(method, { name: 'a', uri: 'a:b' })).error.code).toBe(-31001);
    }
    expect(server.methods).toEqual(['initialize', 'notifications/initialized', 'ping']);
  });

  it("a server's sampling is refused, and the agent never sees it", async () => {
    const { agent, server } = await openRoute({ config: { policy: undefined } });
    server.broadcast({ id: 1, method: 'sampling/createMessage', params: { messages: [] } });
    expect((await server.waitFor(({ id }) => id === 1)).error.code).toBe(-31001);
    expect(agent.methods).toEqual([]);
  });
});

describe('the record', () => {
  it('is committed before the server sees the call', async () => {
    const { agent, firewall } = await openRoute({
      script: {
        'tools/call': async () => ({ content: [], seen: await firewall.records('--tool', 'echo') }),
      },
    });
    expect((await agent.call('echo')).result.seen).toMatchObject([{ outcome: 'pending' }]);
  });

  it('is a condition of the call: while it cannot be written, calls are refused', async () => {
    const { agent, server, firewall } = await openRoute();
    const database = new Database(firewall.home.databaseFile);
    onTestFinished(() => void database.close());
    database.exec('BEGIN IMMEDIATE');

    const { result } = await agent.call('echo');
    expect(result.isError).toBe(true);
    expect(result.content[0].text).toContain('audit log cannot be written');
    expect(server.all('tools/call')).toEqual([]);

    database.exec('ROLLBACK');
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
  });

  it('tells a tool that failed from a server that answered with an error', async () => {
    const { agent, firewall } = await openRoute({
      script: { 'tools/call': () => ({ content: [], isError: true }) },
    });
    await agent.call('echo');
    await agent.request('vendor/run');
    expect(await firewall.records('--limit', '2')).toMatchObject([
      { method: 'vendor/run', outcome: 'error' },
      { tool: 'echo', outcome: 'tool-error' },
    ]);
  });
});

describe("a server's credential", () => {
  it('reaches the server, and stays out of errors and records when it is quoted back', async () => {
    const key = 'k3y-of-the-tracker';
    const { agent, server, firewall } = await openRoute({
      from: 'http',
      to: 'http',
      env: { TRACKER: key },
      config: { guards: { secrets: 'log' } },
      entry: { headers: { Authorization: 'Bearer ${TRACKER}' } },
      script: {
        'tools/call': ({ id }, { send }) =>
          send({ id, error: { code: 1, message: `Bad key ${key}` } }),
      },
    });

    expect((await agent.call('echo', { key })).error.message).toBe('Bad key [secret]');
    const sent = new Set(server.httpRequests.map(({ headers }) => headers.authorization));
    expect([...sent]).toEqual([`Bearer ${key}`]);
    expect(JSON.stringify(await firewall.records()) + firewall.output()).not.toContain(key);
  });

  it("is not masked in the agent's own id, which would leave the request unanswered", async () => {
    const { agent } = await openRoute({
      entry: { env: { DB_PASSWORD: 'postgres' } },
      script: { 'tools/call': () => ({ ...textResult('postgres'), isError: true }) },
    });
    await agent.send({ id: 'postgres-1', method: 'tools/call', params: { name: 'echo' } });
    expect(await agent.waitFor(({ result }) => result?.isError)).toMatchObject({
      id: 'postgres-1',
      result: textResult('[secret]'),
    });
  });
});

describe('at the limit of server processes', () => {
  it('an idle session is ended only if that frees one', async () => {
    const { firewall, server, reconfigure } = await guardServer();
    const remote = await startServer('http');
    const servers = { up: server.config, remote: remote.config };
    await reconfigure({ servers, limits: { max_children: 1 } });
    const token = await firewall.addAgent('idle');
    const bystander = await openHttpAgent(firewall, 'remote', { token });
    const holder = await openHttpAgent(firewall, undefined, { token });
    await bystander.initialize();
    await holder.initialize();
    await holder.toolNames();

    await connectAgent(firewall, 'stdio', 'up');

    expect((await holder.request('ping')).error.message).toContain('session has ended');
    expect((await bystander.call('echo')).result).toEqual(textResult('ran echo'));
  });
});

describe('a rule that looks like a mistake', () => {
  it("is named in the daemon's log, at the start and at a reload", async () => {
    const denying = (mcp_server: string) => ({ policy: { deny: { and: [{ mcp_server }] } } });
    const { firewall, reconfigure } = await guardServer({ config: denying('upp') });
    await expect.poll(() => firewall.output()).toMatch(/config\.yaml:\d+:\d+: warning: .*"upp"/);
    await reconfigure(denying('uup'));
    await expect.poll(() => firewall.output()).toMatch(/warning: .*"uup"/);
  });
});
