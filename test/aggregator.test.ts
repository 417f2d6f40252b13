import { describe, expect, it } from 'vitest';
import { isAlive } from './support/firewall.js';
import { textResult, toolsNamed, type Script } from './support/scripted-server.js';
import {
  agentOf,
  callAndAnswer,
  denying,
  ERAS,
  guard,
  LISTEN,
  serverOf,
  statelessAgent,
  StatelessAgent,
  textOf,
} from './support/stateless.js';

const UPDATED = 'notifications/resources/updated';
const TOOLS_CHANGED = 'notifications/tools/list_changed';
/** For tests in which every server answers, however busy the machine. */
const patient = { limits: { list_wait_seconds: 30 } };

function offering(...tools: string[]): Script {
  return { 'tools/list': () => toolsNamed(...tools) };
}

/** A server that says its own name in each answer. */
function named(server: string): Script {
  const by = ({ params }: { params: { uri?: string; name?: string } }) =>
    `${server} ${params.uri ?? params.name}`;
  return {
    'tools/call': () => ({ content: [{ type: 'resource_link', uri: `made:${server}` }] }),
    'prompts/list': () => ({ prompts: [{ name: 'plan' }] }),
    'prompts/get': (request) => ({ by: by(request) }),
    'resources/list': () => ({ resources: [{ uri: `own:${server}` }, { uri: 'same:r' }] }),
    'resources/templates/list': () => ({
      resourceTemplates: [{ uriTemplate: `${server}://{id}/x` }],
    }),
    'resources/read': (request) => ({ by: by(request), contents: [{ uri: request.params.uri }] }),
    'completion/complete': ({ params }) => ({ by: by({ params: params.ref }) }),
    [`x/${server}`]: () => ({ by: server }),
  };
}

describe.each(ERAS)('all servers as one, to a %s agent', (era) => {
  it('have names that are safe, short and distinct, and that lead back', async () => {
    const long = 'x'.repeat(49);
    const tools = {
      a: [
        'plain',
        'a:b',
        'a_b',
        'a.b',
        'größe',
        `${long}1`,
        `${long}2`,
        'b__c',
        '_d',
        'e-x0123abcd',
      ],
      a__b: ['c'],
      a_: ['d'],
      'dotted.name': ['plain'],
      ['s'.repeat(64)]: ['one', 'two'],
    };
    const entries = Object.entries(tools).map(async ([server, names]) => [
      server,
      await serverOf('old', 'http', {
        ...offering(...names),
        'tools/call': ({ params }) => textResult(`${server} ${params.name}`),
      }),
    ]);
    const { firewall } = await guard(Object.fromEntries(await Promise.all(entries)), patient);

    const names = await (await agentOf(era, firewall)).toolNames();
    // This agent has listed nothing, as after a restart of the daemon.
    const caller = await agentOf(era, firewall);
    const reached = await Promise.all(names.map(async (name) => textOf(await caller.call(name))));

    expect(names[0]).toBe('a__plain');
    expect(names.filter((name) => !/^[\w-]{1,64}$/.test(`mcp__firewall__${name}`))).toEqual([]);
    expect(reached).toEqual(
      Object.entries(tools).flatMap(([server, own]) => own.map((tool) => `${server} ${tool}`)),
    );
  });

  it('are authorized and logged under their own names, also when a shortened one is hidden', async () => {
    const up = await serverOf('new', 'stdio', offering('drop:table'));
    const { firewall, reconfigure } = await guard({ up }, patient);
    const agent = await agentOf(era, firewall);
    const [name = ''] = await agent.toolNames();

    await reconfigure(denying({ mcp_tool: 'drop:table' }));

    expect(await agent.toolNames()).toEqual([]);
    expect(textOf(await agent.call(name))).toContain('the rule "no"');
    expect(await firewall.records('--decision', 'deny')).toMatchObject([
      { server: 'up', tool: 'drop:table' },
    ]);
  });

  it('give every page as one, less what is repeated, nameless or endless', async () => {
    const all = Array.from({ length: 48 }, (_, index) => `t${index}`);
    const paged = await serverOf('new', 'stdio', {
      'tools/list': ({ params }) =>
        params.cursor === 30
          ? { ...toolsNamed(...all.slice(30)), nextCursor: null }
          : { ...toolsNamed(...all.slice(0, 30)), nextCursor: 30 },
      'prompts/list': ({ params }) => ({
        prompts: [{ name: params.cursor ?? 'first' }],
        nextCursor: params.cursor ? '' : 'second',
      }),
    });
    const sloppy = await serverOf('old', 'stdio', {
      'tools/list': () => ({ tools: [null, {}, ...toolsNamed('twin', 'twin').tools] }),
    });
    const endless = await serverOf('old', 'stdio', {
      'tools/list': () => ({ ...toolsNamed('again'), nextCursor: 'same' }),
    });
    const { firewall } = await guard({ paged, sloppy, endless }, patient);
    const agent = await agentOf(era, firewall);

    expect(await agent.toolNames()).toEqual([
      ...all.map((name) => `paged__${name}`),
      'sloppy__twin',
    ]);
    expect((await agent.request('prompts/list')).result.prompts).toEqual([
      { name: 'paged__first' },
      { name: 'paged__second' },
    ]);
    expect(await (await agentOf(era, firewall, 'paged')).toolNames()).toEqual(all);
    expect(agent.messages.filter(({ text }) => text.includes('nextCursor'))).toEqual([]);
    expect(firewall.output()).toContain('Two tools are named "sloppy__twin"');
  });

  it('route prompts, resources, completions and unknown methods, also after a change', async () => {
    const a = await serverOf('old', 'stdio', named('a'));
    const b = await serverOf('new', 'http', named('b'));
    const { firewall, reconfigure } = await guard({ a, b }, patient);
    const agent = await agentOf(era, firewall);
    const by = async (method: string, params?: object) => {
      const { result, error } = await agent.request(method, params);
      return result?.by ?? error.code;
    };
    const alias = 'mcp-firewall:b:same:r';
    await agent.call('b__make');

    expect(await by('resources/read', { uri: 'made:b' })).toBe('b made:b');
    expect(await by('resources/read', { uri: 'b://7/x' })).toBe('b b://7/x');
    expect(await by('resources/read', { uri: 'own:b' })).toBe('b own:b');
    expect(await by('resources/read', { uri: 'same:r' })).toBe('a same:r');
    expect(await by('resources/read', { uri: 'nowhere:r' })).toBe(-32602);
    expect((await agent.request('resources/list')).result.resources).toEqual(
      ['own:a', 'same:r', 'own:b', alias].map((uri) => ({ uri })),
    );
    expect((await agent.request('resources/read', { uri: alias })).result).toMatchObject({
      by: 'b same:r',
      contents: [{ uri: alias }],
    });
    expect(await by('prompts/get', { name: 'b__plan' })).toBe('b plan');
    expect(await by('completion/complete', { ref: { type: 'ref/prompt', name: 'a__plan' } })).toBe(
      'a plan',
    );
    expect(
      await by('completion/complete', { ref: { type: 'ref/resource', uri: 'b://{id}/x' } }),
    ).toBe('b b://{id}/x');
    expect(await by('x/nobody')).toBe(-32601);

    const c = await serverOf('old', 'http', named('c'));
    await reconfigure({}, { a, b, c });
    await agent.toolNames();
    expect([await by('x/a'), await by('x/b'), await by('x/c')]).toEqual(['a', 'b', 'c']);

    await (agent instanceof StatelessAgent
      ? agent.listen({ resourceSubscriptions: [alias] })
      : agent.request('resources/subscribe', { uri: alias }));
    b.announce(UPDATED, { uri: 'same:r' });
    expect((await agent.waitFor(UPDATED)).params.uri).toBe(alias);
  });

  it('give each server the answer to its own question, though both use one id', async () => {
    const servers = { a: await serverOf('old', 'stdio'), b: await serverOf('old', 'http') };
    for (const [said, server] of Object.entries(servers)) {
      server.script['tools/call'] = async (_, { send }) => {
        await Promise.all(Object.values(servers).map((each) => each.waitFor('tools/call')));
        send({ id: 0, method: 'sampling/createMessage', params: { said } });
        return textResult((await server.waitFor(({ id }) => id === 0)).result.said);
      };
    }
    const agent = await agentOf(era, (await guard(servers, patient)).firewall);

    const calls = ['a__ask', 'b__ask'].map((name) =>
      callAndAnswer(agent, { name }, ({ params }) => params),
    );

    expect((await Promise.all(calls)).map(textOf)).toEqual(['a', 'b']);
  });

  it("are limited to a token's servers", async () => {
    const mine = await serverOf('old', 'stdio', named('mine'));
    const other = await serverOf('old', 'stdio', named('other'));
    const { firewall } = await guard({ other, mine }, patient);
    const token = await firewall.addAgent('limited', '--server', 'mine');
    const agent = await agentOf(era, firewall, undefined, { transport: 'http', token });

    expect(await agent.toolNames()).toEqual(['mine__echo']);
    for (const [method, params] of Object.entries({
      'tools/call': { name: 'other__echo' },
      'prompts/get': { name: 'other__plan' },
      'resources/read': { uri: 'mcp-firewall:other:same:r' },
      'tasks/get': { taskId: 'other:t' },
    })) {
      expect(textOf(await agent.request(method, params))).toContain(
        'No server that this agent may use',
      );
    }
    expect((await agent.request('x/other')).error.code).toBe(-32601);
    expect(other.processes).toEqual([]);
  });

  it('follow the config: servers come, go and are let in', async () => {
    const leaving = await serverOf('old', 'stdio', { 'tools/call': () => undefined });
    const barred = await serverOf('old', 'stdio');
    const added = await serverOf('new', 'stdio');
    const { firewall, reconfigure } = await guard(
      { leaving, barred },
      { ...patient, ...denying({ mcp_server: 'barred' }) },
    );
    const agent = await agentOf(era, firewall);
    if (agent instanceof StatelessAgent) {
      await agent.listen({ toolsListChanged: true, promptsListChanged: true });
    }
    expect(await agent.toolNames()).toEqual(['leaving__echo']);
    const call = agent.call('leaving__echo');
    await leaving.waitFor('tools/call');

    await reconfigure({ policy: { default: 'allow' } }, { barred, added });

    await agent.waitFor(TOOLS_CHANGED);
    expect(textOf(await call)).toContain('Server "leaving" was removed');
    expect(await agent.toolNames()).toEqual(['barred__echo', 'added__echo']);
    await expect.poll(() => leaving.processes.some(({ pid }) => isAlive(pid))).toBe(false);
    await added.waitFor(LISTEN);
    added.announce('notifications/prompts/list_changed', { from: 'added' });
    await agent.waitFor(({ params }) => params?.from === 'added');
  });

  it('are not held up by one that is dead, signed out, mute or slow', async () => {
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    const dead = await serverOf('old', 'http');
    const locked = await serverOf('old', 'http');
    const mute = await serverOf('old', 'stdio', {
      initialize: () => undefined,
      'server/discover': () => undefined,
    });
    const slow = await serverOf('new', 'http', {
      'tools/list': () => released.then(() => toolsNamed('late')),
    });
    const good = await serverOf('old', 'http');
    await dead.listening.halt();
    locked.intercept = (_, response) => response.writeHead(401).end();
    // Were anything to wait for the mute server, this test would run out of time.
    const limits = { connect_seconds: 600, list_wait_seconds: 0.2 };
    const { firewall } = await guard({ dead, locked, mute, slow, good }, { limits });
    const agent = await agentOf(era, firewall);
    if (agent instanceof StatelessAgent) {
      await agent.listen({ toolsListChanged: true });
    }

    await expect.poll(() => agent.toolNames()).toEqual(['good__echo']);
    expect(textOf(await agent.call('good__echo'))).toBe('ran echo');
    expect(textOf(await agent.call('dead__echo'))).toContain('Server "dead"');
    expect(textOf(await agent.call('locked__echo'))).toContain('Server "locked"');

    const heard = agent.all(TOOLS_CHANGED).length;
    release();
    await agent.waitFor(() => agent.all(TOOLS_CHANGED).length > heard);
    await dead.listening.resume();
    await expect.poll(() => agent.toolNames()).toEqual(['dead__echo', 'slow__late', 'good__echo']);

    const waiting = agent.call('mute__echo');
    await agent.toolNames();
    await firewall.stop();
    expect(textOf(await waiting)).toContain('The firewall stopped');
  });

  it('announce one that was down when the agent listed, and read past it meanwhile', async () => {
    const dead = await serverOf('old', 'http');
    const good = await serverOf('old', 'http', { 'resources/read': () => ({ contents: [] }) });
    await dead.listening.halt();
    const { firewall } = await guard({ dead, good });
    const agent = await agentOf(era, firewall);
    if (agent instanceof StatelessAgent) {
      await agent.listen({ toolsListChanged: true });
    }
    await expect.poll(() => agent.toolNames()).toEqual(['good__echo']);
    const read = await agent.request('resources/read', { uri: 'memo://unlisted' });
    expect(read.result).toMatchObject({ contents: [] });

    const heard = agent.all(TOOLS_CHANGED).length;
    await dead.listening.resume();
    await dead.waitFor('tools/list');
    await agent.waitFor(() => agent.all(TOOLS_CHANGED).length > heard);
    expect(await agent.toolNames()).toEqual(['dead__echo', 'good__echo']);
  });

  it('answer every request, whatever is sent and whatever comes back', async () => {
    const junk = ['null', '7', '"text"', '[null]', '{"toString":1}'];
    const methods = [
      'tools/list',
      'tools/call',
      'prompts/list',
      'prompts/get',
      'resources/list',
      'resources/templates/list',
      'resources/read',
      'resources/subscribe',
      'completion/complete',
      'tasks/list',
      'tasks/get',
      'logging/setLevel',
    ];
    const filled = (keys: string, value: string) =>
      `{${keys
        .split(' ')
        .map((key) => `"${key}":${value}`)
        .join()}}`;
    let turn = 0;
    const babble = (): string => {
      const value = junk[(turn += 1) % junk.length] ?? '';
      return turn % 3
        ? filled(
            'tools prompts resources resourceTemplates tasks content messages contents task taskId resultType _meta',
            value,
          )
        : value;
    };
    const script = Object.fromEntries(methods.map((method) => [method, babble]));
    const servers = {
      old: await serverOf('old', 'stdio', script),
      new: await serverOf('new', 'http', script),
    };
    const { firewall } = await guard(servers, patient);
    const agent = await agentOf(era, firewall);

    const values = [...junk, '"old__x"', '"new__x"', '"old:x"', '"mcp-firewall:new:x"'];
    const requests = methods.flatMap((method) =>
      values.map((value) => {
        const params = JSON.parse(
          filled('name uri ref taskId level cursor arguments requestState inputResponses', value),
        );
        void agent.send({ method, params });
        return agent.request(method, params);
      }),
    );

    const answers = await Promise.all(requests);
    expect(
      answers.map(({ text }) => text).filter((text) => text.includes('internal error')),
    ).toEqual([]);
    expect(isAlive(firewall.pid)).toBe(true);
  });
});

describe('a listen on all servers', () => {
  it('acknowledges only the resources that some server will report on', async () => {
    const up = await serverOf('old', 'stdio', named('up'));
    const deaf = await serverOf('old', 'stdio', named('deaf'), { capabilities: { resources: {} } });
    const agent = await statelessAgent((await guard({ up, deaf }, patient)).firewall);

    const { params } = await agent.listen({
      resourceSubscriptions: ['own:up', 'own:deaf', 'nowhere:r'],
    });

    expect(params.notifications).toEqual({ resourceSubscriptions: ['own:up'] });
  });

  it('is opened again on a server that has ended it', async () => {
    const up = await serverOf('new', 'stdio');
    const agent = await statelessAgent((await guard({ up }, patient)).firewall);
    await agent.listen({ toolsListChanged: true });

    up.broadcast({ id: up.all(LISTEN)[0].id, result: { resultType: 'complete' } });
    await up.waitFor(() => up.all(LISTEN).length === 2);
    up.announce(TOOLS_CHANGED);

    expect(await agent.waitFor(TOOLS_CHANGED)).toBeDefined();
  });
});

it("does not take a repeated answer to one server's question for the answer to another's", async () => {
  const servers = { a: await serverOf('old', 'stdio'), b: await serverOf('old', 'stdio') };
  for (const [said, server] of Object.entries(servers)) {
    server.script['tools/call'] = async (_, { send }) => {
      send({ id: 0, method: 'sampling/createMessage', params: { said } });
      return textResult((await server.waitFor(({ id }) => id === 0)).result.said);
    };
  }
  const agent = await agentOf('old', (await guard(servers, patient)).firewall);
  await callAndAnswer(agent, { name: 'a__ask' }, ({ params }) => params);
  const first = await agent.waitFor('sampling/createMessage');

  const call = agent.request('tools/call', { name: 'b__ask' });
  const second = await agent.waitFor(({ params }) => params?.said === 'b');
  await agent.send({ id: first.id, result: first.params });
  await agent.send({ id: second.id, result: second.params });

  expect(textOf(await call)).toBe('b');
});
