import { describe, expect, it } from 'vitest';
import { control } from './support/control.js';
import { textResult, TRANSPORTS, type Script } from './support/scripted-server.js';
import {
  agentOf,
  callAndAnswer,
  CAPABILITIES,
  denying,
  ERAS,
  failWith,
  guard,
  serverOf,
  statelessAgent,
  TASKS,
  textOf,
  type Era,
} from './support/stateless.js';

const SAMPLING = { method: 'sampling/createMessage', params: { maxTokens: 1 } };
const capabilities = { sampling: {}, extensions: { [TASKS]: {} } };
const RELATED = 'io.modelcontextprotocol/related-task';
const MISSING = {
  code: -32021,
  message: 'Needs tasks',
  data: { requiredCapabilities: { extensions: { [TASKS]: {} } } },
};

/** A server whose one tool runs only as a task, always with the id `t`. */
function taskServer(
  era: Era,
  said: string,
  changes: Script = {},
  transport: 'stdio' | 'http' = 'stdio',
) {
  const result = `{"content":[{"type":"text","text":"${said}"}],"n":9007199254740993`;
  const scripts: Record<Era, Script> = {
    old: {
      'tools/list': () => ({
        tools: [{ name: 'job', inputSchema: {}, execution: { taskSupport: 'required' } }],
      }),
      'tools/call': ({ params }) => params.task && { task: { taskId: 't', status: 'working' } },
      'tasks/list': () => ({ tasks: [{ taskId: 't' }] }),
      'tasks/get': ({ params }) => ({ taskId: params.taskId, status: 'completed' }),
      'tasks/result': () => `${result},"_meta":{"${RELATED}":{"taskId":"t"}}}`,
    },
    new: {
      'tools/call': (request, exchange) =>
        request.params._meta[CAPABILITIES].extensions?.[TASKS]
          ? { resultType: 'task', taskId: 't', status: 'working' }
          : failWith(MISSING)(request, exchange),
      'tasks/get': ({ params }) =>
        `{"taskId":"${params.taskId}","status":"completed","result":${result}}}`,
    },
  };
  const hello = era === 'old' ? { capabilities: { tools: {}, tasks: { list: {} } } } : {};
  return serverOf(
    era,
    transport,
    { ...scripts[era], 'tasks/cancel': () => ({}), ...changes },
    hello,
  );
}

describe.each(ERAS)('a task (%s)', (era) => {
  const start = { name: 'job', ...(era === 'old' && { task: {} }) };
  const fetchResult = era === 'old' ? 'tasks/result' : 'tasks/get';

  it('has its result checked as the call was, and recorded once', async () => {
    const { firewall, reconfigure } = await guard({ up: await taskServer(era, 'done') });
    const agent = await agentOf(era, firewall, 'up', { capabilities });
    const poll = async () => (await agent.request(fetchResult, { taskId: 't' })).text;
    await agent.request('tools/call', start);

    expect(await poll()).toContain('"n":9007199254740993');
    expect(await poll()).toContain('done');
    await reconfigure(denying({ mcp_tool: 'job' }));
    expect(await poll()).toContain('-31001');

    expect(await firewall.records('--tool', 'job')).toMatchObject([
      { method: fetchResult, decision: 'deny', rules: ['no'] },
      { method: fetchResult, decision: 'allow', outcome: 'ok' },
      { method: 'tools/call', decision: 'allow', outcome: 'task' },
    ]);
  });

  it('gives its result on another connection only to an agent that may use the tool', async () => {
    const up = await taskServer(era, 'secret', {}, 'http');
    const { firewall } = await guard({ up }, denying({ mcp_tool: 'job' }, { agent: 'guest' }));
    const open = (name: string) => agentOf(era, firewall, 'up', { name, capabilities });
    const poll = async (name: string) =>
      (await (await open(name)).request(fetchResult, { taskId: 't' })).text;
    await (await open('owner')).request('tools/call', start);

    expect(await poll('owner')).toContain('secret');
    expect(await poll('guest')).toContain('-31001');
  });

  it("is still checked as its call after a change of the server's settings", async () => {
    const up = await taskServer(era, 'secret', {}, 'http');
    const { firewall, reconfigure } = await guard({ up }, denying({ mcp_tool: 'other' }));
    const agent = await agentOf(era, firewall, 'up', { capabilities });
    const poll = async () => (await agent.request(fetchResult, { taskId: 't' })).text;
    await (await agentOf(era, firewall, 'up', { capabilities })).request('tools/call', start);
    const servers = { up: { ...up.config, headers: { 'x-team': 'blue' } } };

    await reconfigure({ servers });
    expect(await poll()).toContain('secret');
    await reconfigure({ servers, ...denying({ mcp_tool: 'job' }) });
    expect(await poll()).toContain('-31001');
  });

  it('is still checked as its call after another answer has named it', async () => {
    const named = () => ({ resultType: 'task', taskId: 't' });
    const up = await taskServer(era, 'secret', { 'tasks/cancel': named });
    const { firewall, reconfigure } = await guard({ up });
    const agent = await agentOf(era, firewall, 'up', { capabilities });
    await agent.request('tools/call', start);
    await reconfigure(denying({ mcp_tool: 'job' }));
    await agent.request('tasks/cancel', { taskId: 't' });

    expect((await agent.request(fetchResult, { taskId: 't' })).text).toContain('-31001');
  });

  it('gives its result after a restart only if no rule or block could refuse its call', async () => {
    const up = await taskServer(era, 'secret', {}, 'http');
    const { firewall, reconfigure } = await guard({ up });
    await (await agentOf(era, firewall, 'up', { capabilities })).request('tools/call', start);
    await firewall.stop();
    await firewall.start();
    const agent = await agentOf(era, firewall, 'up', { capabilities });
    const poll = async () => (await agent.request(fetchResult, { taskId: 't' })).text;

    expect(await poll()).toContain('secret');
    await firewall.cli(['block']);
    expect(await poll()).toContain('-31021');
    await control(firewall, 'PUT /block', { isBlocked: false });
    await reconfigure(denying({ mcp_tool: 'job' }));
    expect(await poll()).toContain('does not know which call started');
    await reconfigure({ policy: { default: 'ask' } });
    expect(await poll()).toContain('does not know which call started');
  });

  it("is found among all servers, though another's has the same id", async () => {
    const servers = {
      a: await taskServer(era, 'from a'),
      b: await taskServer(era, 'from b', {}, 'http'),
    };
    const agent = await agentOf(era, (await guard(servers)).firewall, undefined, {
      capabilities,
      transport: 'http',
    });

    for (const server of ['a', 'b'] as const) {
      const { result } = await agent.request('tools/call', { ...start, name: `${server}__job` });
      const { taskId } = result.task ?? result;
      const { text } = await agent.request(fetchResult, { taskId });
      expect(text).toContain(`from ${server}`);
      expect(text).toContain(`"taskId":"${taskId}"`);
      await agent.request('tasks/cancel', { taskId });
      expect(servers[server].all('tasks/cancel')).toMatchObject([{ params: { taskId: 't' } }]);
    }
    const { result, error } = await agent.request('tasks/list');
    expect(result?.tasks ?? error.code).toEqual(
      era === 'old' ? [{ taskId: 'a:t' }, { taskId: 'b:t' }] : -32601,
    );
    expect((await agent.request('tasks/get', { taskId: 'c:t' })).error.code).toBe(-32602);
  });

  const other = era === 'old' ? 'new' : 'old';

  it.for(TRANSPORTS)(
    'is one plain call to an agent of the other protocol version, over %s',
    async (transport) => {
      const up = await taskServer(era, 'done', {}, transport);
      const agent = await agentOf(other, (await guard({ up })).firewall, 'up', { transport });

      const answer = await agent.call('job');

      expect(textOf(answer)).toBe('done');
      expect(answer.text).toContain('"n":9007199254740993');
      expect(agent.messages[0].result.capabilities).not.toHaveProperty('tasks');
    },
  );

  it('is cancelled with the call of an agent of the other protocol version', async () => {
    const up = await taskServer(era, '', { [fetchResult]: () => undefined });
    const agent = await agentOf(other, (await guard({ up })).firewall, 'up');

    await agent.send({ id: 1, method: 'tools/call', params: { name: 'job' } });
    await up.waitFor(fetchResult);
    await agent.send({ method: 'notifications/cancelled', params: { requestId: 1 } });

    expect((await up.waitFor('tasks/cancel')).params.taskId).toBe('t');
  });
});

describe("a stateless server's task that asks for sampling", () => {
  const asking = { taskId: 't', status: 'input_required', inputRequests: { q: SAMPLING } };

  it.for(['up', undefined])('is checked in each poll and notification, on %s', async (endpoint) => {
    const up = await taskServer('new', '', { 'tasks/get': () => asking });
    const { firewall, reconfigure } = await guard({ up });
    const agent = await statelessAgent(firewall, endpoint, { capabilities });
    const { taskId } = (await agent.call(endpoint ? 'job' : 'up__job')).result;
    await agent.listen({ taskIds: [taskId] });

    up.announce('notifications/tasks', asking);
    expect((await agent.waitFor('notifications/tasks')).params).toMatchObject({
      ...asking,
      taskId,
    });
    expect((await agent.request('tasks/get', { taskId })).result).toMatchObject({
      ...asking,
      taskId,
    });

    await reconfigure(denying({ or: [{ mcp_method: SAMPLING.method }, { mcp_tool: 'job' }] }));
    up.announce('notifications/tasks', asking);
    up.announce('notifications/tasks', {
      taskId: 't',
      status: 'completed',
      result: textResult('late'),
    });
    up.announce('notifications/tasks', { taskId: 't', status: 'working' });
    await agent.waitFor(({ params }) => params?.status === 'working');

    expect((await agent.request('tasks/get', { taskId })).error.code).toBe(-31001);
    expect(agent.all('notifications/tasks')).toHaveLength(2);
    const allowed = await firewall.records('--decision', 'allow');
    expect(allowed.filter(({ method }) => method === SAMPLING.method)).toHaveLength(1);
  });

  it('is put to an older agent, and cancelled if that is refused', async () => {
    const up = await taskServer('new', '', {
      'tasks/get': () => {
        const answered = up.all('tasks/update').length === up.all('tools/call').length / 2;
        return answered ? { status: 'completed', result: textResult('done') } : asking;
      },
      'tasks/update': () => ({}),
    });
    const { firewall, reconfigure } = await guard({ up });
    const agent = await agentOf('old', firewall, 'up');
    const call = async () =>
      textOf(await callAndAnswer(agent, { name: 'job' }, () => ({ said: 'hi' })));

    expect(await call()).toBe('done');
    expect(up.all('tasks/update')).toMatchObject([
      { params: { taskId: 't', inputResponses: { q: { said: 'hi' } } } },
    ]);

    up.script['tasks/update'] = failWith({ code: -32602, message: 'Not that answer' });
    expect(await call()).toBe('Not that answer');
    await reconfigure(denying({ mcp_method: SAMPLING.method }));
    expect(await call()).toContain('the rule "no"');
    await expect.poll(() => up.all('tasks/cancel')).toHaveLength(2);
  });
});
