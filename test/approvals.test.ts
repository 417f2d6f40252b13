import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { control, inboxOf } from './support/control.js';
import { parseJsonLines, type TestFirewall } from './support/firewall.js';
import { connectAgent } from './support/raw-agent.js';
import { openRoute, type RouteOptions } from './support/route.js';
import { textResult, TRANSPORTS } from './support/scripted-server.js';
import { atTerminal } from './support/terminal.js';
import type { Received } from './support/transcript.js';

const RAN = textResult('ran echo');
const policy = { default: 'deny', rules: [{ name: 'careful', ask: { and: [{ accept: true }] } }] };
const identity = { email: 'dev@example.com' };
const said = ({ result }: Received): string => result.content[0].text;

const asking = (options: RouteOptions = {}, hold_seconds = 60) =>
  openRoute({ ...options, config: { policy, identity, approvals: { hold_seconds } } });

async function answerNext(firewall: TestFirewall, answer: object) {
  const [approval] = await inboxOf(firewall);
  expect((await control(firewall, `POST /approvals/${approval!.id}`, answer)).status).toBe(200);
  return approval!;
}

describe.each(TRANSPORTS)('a call of a %s agent that a rule asks about', (from) => {
  it('is held, shown, and run as shown once a person allows it', async () => {
    const { agent, server, firewall } = await asking({ from });
    const args = '{"n":9007199254740993}';
    const text = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","arguments":${args},"x":1}}`;
    void agent.send(text);

    expect(await inboxOf(firewall)).toMatchObject([
      { tool: 'echo', arguments: args, otherParams: '{"x":1}', rules: ['careful'], isHeld: true },
    ]);
    expect(server.all('tools/call')).toEqual([]);
    const { id } = await answerNext(firewall, { decision: 'allow', via: 'tray' });

    expect((await agent.answerTo(1)).result).toEqual(RAN);
    expect(server.all('tools/call').map((call) => call.text)).toEqual([text]);
    const approval = {
      id,
      by: identity.email,
      via: 'tray',
      scope: 'once',
      time: expect.any(String),
    };
    expect(await firewall.records('--limit', '2')).toMatchObject([
      { tool: 'echo', decision: 'allow', rules: ['careful'], approval },
      { kind: 'approval', method: 'approvals/allow', approval },
    ]);
    expect((await control(firewall, `POST /approvals/${id}`, { decision: 'allow' })).status).toBe(
      409,
    );
  });

  it("is refused with the person's note, and withdrawn when the agent cancels", async () => {
    const { agent, server, firewall } = await asking({ from });
    const denied = agent.call('echo');
    await answerNext(firewall, { decision: 'deny', note: 'Use the staging table.' });
    expect(said(await denied)).toMatch(/denied by the user.*Use the staging table/);

    await agent.send({ id: 2, method: 'tools/call', params: { name: 'echo' } });
    await inboxOf(firewall);
    await agent.send({ method: 'notifications/cancelled', params: { requestId: 2 } });
    await inboxOf(firewall, 0);

    expect(server.all('tools/call')).toEqual([]);
    expect(await firewall.records('--tool', 'echo')).toMatchObject([
      { decision: 'deny', outcome: 'cancelled' },
      { decision: 'deny', approval: { decision: 'deny', note: 'Use the staging table.' } },
    ]);
  });
});

describe('when nobody answers in time', () => {
  it('the agent is kept alive, then told; a late yes serves one identical call', async () => {
    const { agent, server, firewall } = await asking({}, 0.3);
    const params = { name: 'echo', arguments: { a: 1, b: 2 }, _meta: { progressToken: 'p' } };
    expect(said(await agent.request('tools/call', params))).toMatch(
      /still pending.*may be repeated/,
    );
    expect(agent.all('notifications/progress')[0].params.progressToken).toBe('p');
    expect(said(await agent.call('echo', { a: 1, b: 2 }))).toContain('still pending');

    expect(await answerNext(firewall, { decision: 'allow' })).toMatchObject({ isHeld: false });
    expect(server.all('tools/call')).toEqual([]);
    expect(said(await agent.call('echo', { a: 1, b: 3 }))).toContain('still pending');
    const other = await connectAgent(firewall, 'stdio', 'up', { name: 'other' });
    expect(said(await other.call('echo', { a: 1, b: 2 }))).toContain('still pending');

    expect((await agent.call('echo', { b: 2, a: 1 })).result).toEqual(RAN);
    expect(said(await agent.call('echo', { a: 1, b: 2 }))).toContain('still pending');
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it('neither a restart nor a full inbox means yes', async () => {
    const { agent, server, firewall } = await asking({}, 0);
    await agent.call('echo');
    await answerNext(firewall, { decision: 'allow' });
    await firewall.stop();
    await firewall.start();
    expect(said(await agent.call('echo'))).toContain('still pending');

    await Promise.all(Array.from({ length: 99 }, (_, n) => agent.call('echo', { n })));
    expect(said(await agent.call('echo', { n: 99 }))).toContain('too many calls wait');
    expect(server.all('tools/call')).toEqual([]);
  });
});

describe('an approval', () => {
  it('serves one of two identical calls', async () => {
    const { agent, server, firewall } = await asking();
    const [first] = [
      agent.call('echo'),
      agent.send({ id: 2, method: 'tools/call', params: { name: 'echo', arguments: {} } }),
    ];
    const [oldest] = await inboxOf(firewall, 2);
    await control(firewall, `POST /approvals/${oldest!.id}`, { decision: 'allow' });
    expect((await first).result).toEqual(RAN);
    expect(await inboxOf(firewall)).toMatchObject([{ isHeld: true }]);
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it('hides a private key, and nothing that is written to pass for a part of one', async () => {
    const { agent, firewall } = await asking({}, 0);
    const [header, line] = ['-----BEGIN PRIVATE KEY-----', 'Ab1+'.repeat(16)];
    await agent.call('echo', { command: `echo ${header} ${line}\nrm -rf /home/dev/work` });
    expect((await inboxOf(firewall))[0]!.arguments).toBe(
      JSON.stringify({ command: `echo ${header} [secret]\nrm -rf /home/dev/work` }),
    );
  });

  it('hides a secret that stands for a name', async () => {
    const { agent, firewall } = await asking({}, 0);
    await agent.call(`ghp_${'a'.repeat(36)}`);
    expect(await inboxOf(firewall)).toMatchObject([{ tool: '[secret]' }]);
  });

  it('shows the metadata that is more than bookkeeping', async () => {
    const { agent, firewall } = await asking({}, 0);
    const _meta = { progressToken: 1, 'claudecode/toolUseId': 't', 'acme/runAs': 'root' };
    await agent.request('tools/call', { name: 'echo', _meta });
    expect((await inboxOf(firewall))[0]!.otherParams).toBe('{"_meta":{"acme/runAs":"root"}}');
  });

  it('that comes late does not serve the call with other answers for the server', async () => {
    const { agent, server, firewall } = await asking({}, 0);
    const call = (action: string) =>
      agent.request('tools/call', { name: 'echo', inputResponses: { sure: { action } } });
    await call('decline');
    await answerNext(firewall, { decision: 'allow' });
    expect(said(await call('accept'))).toContain('still pending');
    expect(server.all('tools/call')).toEqual([]);
    expect((await call('decline')).result).toEqual(RAN);
  });

  it('is not renewed by a server that calls a finished call unfinished', async () => {
    const script = { 'tools/call': () => ({ ...RAN, resultType: 'input_required' }) };
    const { agent, server, firewall } = await asking({ script }, 0);
    await agent.call('echo');
    await answerNext(firewall, { decision: 'allow' });
    await agent.call('echo');
    expect(said(await agent.call('echo'))).toContain('still pending');
    expect(server.all('tools/call')).toHaveLength(1);
  });

  it("keeps a secret in the person's note out of the log", async () => {
    const { agent, firewall } = await asking();
    const answer = agent.call('echo');
    await answerNext(firewall, { decision: 'deny', note: `Not ghp_${'a'.repeat(36)}` });
    await answer;
    const denial = { approval: { note: 'Not [secret]' } };
    expect(await firewall.records('--limit', '2')).toMatchObject([denial, denial]);
  });

  it('ends with the daemon, and the agent learns that the call has not run', async () => {
    const { agent, firewall } = await asking();
    const answer = agent.call('echo');
    await inboxOf(firewall);
    await firewall.stop();
    expect((await answer).error.message).toContain('It has not run.');
  });

  it('does not outweigh a rule that was added meanwhile', async () => {
    const { agent, server, firewall, reconfigure } = await asking();
    const answer = agent.call('echo');
    await inboxOf(firewall);
    await reconfigure({
      policy: { rules: [{ name: 'late', deny: { and: [{ mcp_tool: 'echo' }] } }] },
    });
    await answerNext(firewall, { decision: 'allow' });
    expect(said(await answer)).toContain('rule "late"');
    expect(server.all('tools/call')).toEqual([]);
  });

  it('is asked for again if the server was replaced meanwhile', async () => {
    const { agent, server, firewall, reconfigure } = await asking();
    const answer = agent.call('echo');
    await inboxOf(firewall);
    await reconfigure({ servers: { up: { ...server.config, env: { TARGET: 'production' } } } });
    const first = await answerNext(firewall, { decision: 'allow' });
    expect((await answerNext(firewall, { decision: 'deny' })).id).not.toBe(first.id);
    expect(said(await answer)).toContain('denied by the user');
  });

  it("is needed for a server's sampling too", async () => {
    const { agent, server, firewall } = await asking();
    server.broadcast({ id: 1, method: 'sampling/createMessage', params: { messages: [] } });
    await inboxOf(firewall);
    expect(agent.methods).toEqual([]);
    expect(await answerNext(firewall, { decision: 'allow' })).toMatchObject({ from: 'server' });
    await agent.waitFor('sampling/createMessage');
  });

  it('covers the rounds of a stateless call that needs input, and no other call', async () => {
    const { agent, firewall } = await asking({
      script: {
        'server/discover': () => ({
          supportedVersions: ['2026-07-28'],
          capabilities: { tools: {} },
        }),
        'tools/call': ({ params }) =>
          params.requestState ? RAN : { resultType: 'input_required', requestState: 's' },
      },
    });
    const _meta = {
      'io.modelcontextprotocol/protocolVersion': '2026-07-28',
      'io.modelcontextprotocol/clientCapabilities': {},
    };
    const first = agent.request('tools/call', { name: 'echo', _meta });
    await answerNext(firewall, { decision: 'allow' });
    const { requestState } = (await first).result;
    const retry = { name: 'echo', _meta, requestState, inputResponses: { a: { roots: [] } } };
    expect((await agent.request('tools/call', retry)).result).toMatchObject(RAN);

    const again = agent.request('tools/call', retry);
    await answerNext(firewall, { decision: 'deny' });
    expect((await again).result.isError).toBe(true);
  });
});

describe('a standing grant', () => {
  it('holds for its agent, tool and project, across a restart, until it is revoked', async () => {
    const { agent, firewall, reconfigure } = await asking({}, 0);
    await agent.call('echo');
    await answerNext(firewall, { decision: 'allow', scope: 'project' });
    await firewall.stop();
    await firewall.start();
    expect((await agent.call('echo', { any: 'thing' })).result).toEqual(RAN);
    expect((await firewall.records('thing'))[0]).toMatchObject({
      reasons: expect.arrayContaining(['standing-grant']),
      approval: { scope: 'project', by: identity.email },
    });

    const cwd = join(firewall.directory, 'elsewhere');
    mkdirSync(cwd);
    const strangers = [
      await connectAgent(firewall, 'stdio', 'up', { cwd }),
      await connectAgent(firewall, 'stdio', 'up', { name: 'other' }),
      await connectAgent(firewall, 'http', 'up', { name: 'raw' }),
    ];
    for (const answer of [agent.call('other'), ...strangers.map((each) => each.call('echo'))]) {
      expect(said(await answer)).toContain('still pending');
    }

    await reconfigure({ policy: { ...policy, deny: { and: [{ mcp_tool: 'echo' }] } } });
    expect(said(await agent.call('echo'))).toContain('was refused by');
    await reconfigure({});
    const [grant] = parseJsonLines((await firewall.cli(['grants', 'list', '--json'])).stdout);
    expect(grant).toMatchObject({ tool: 'echo', project: firewall.directory, expiresAt: null });
    await firewall.cli(['grants', 'revoke', String(grant!.id)]);
    expect(said(await agent.call('echo'))).toContain('still pending');
  });

  it('is given only for a direction that the method has', async () => {
    const { agent, server, firewall } = await asking({}, 0);
    server.broadcast({ id: 1, method: 'tools/call', params: { name: 'echo' } });
    const [{ id }] = (await inboxOf(firewall)) as [{ id: string }];
    const always = { decision: 'allow', scope: 'always' };
    expect((await control(firewall, `POST /approvals/${id}`, always)).status).toBe(409);
    expect(said(await agent.call('echo'))).toContain('still pending');
  });

  it('releases the other calls that wait for the same tool', async () => {
    const { agent, firewall } = await asking();
    const answers = [agent.call('echo', { n: 1 }), agent.call('echo', { n: 2 })];
    const [oldest] = await inboxOf(firewall, 2);
    await control(firewall, `POST /approvals/${oldest!.id}`, { decision: 'allow', scope: '15m' });
    expect(await Promise.all(answers)).toMatchObject([{ result: RAN }, { result: RAN }]);
    const [{ time, expiresAt }] = (await control(firewall, 'GET /grants')).body;
    expect(Math.round((Date.parse(expiresAt) - Date.parse(time)) / 60_000)).toBe(15);
  });
});

describe('the commands', () => {
  it('list and deny anywhere, and allow only at a terminal', async () => {
    const { agent, firewall } = await asking();
    const answer = agent.call('echo', { text: '\u001b[2J\u202e' });
    const [{ id }] = (await inboxOf(firewall)) as [{ id: string }];

    const { stdout } = await firewall.cli(['approvals', 'list']);
    expect(stdout).toContain('\\u001b[2J\\u202e');
    expect(stdout).toMatch(/Why: +The rule matched because its "accept" condition holds/);
    expect(
      parseJsonLines((await firewall.cli(['approvals', 'list', '--json'])).stdout),
    ).toMatchObject([{ id, arguments: { text: '\u001b[2J\u202e' } }]);
    expect(await firewall.cli(['approvals', 'allow', id])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('needs a terminal'),
    });

    expect(await atTerminal(firewall, ['approvals', 'allow', id])).toContain('Allowed.');
    expect((await answer).result).toEqual(RAN);
    expect((await firewall.records('--tool', 'echo'))[0]).toMatchObject({
      approval: { via: 'terminal' },
    });

    const denied = agent.call('echo');
    await firewall.cli([
      'approvals',
      'deny',
      (await inboxOf(firewall))[0]!.id,
      '--note',
      'Not now.',
    ]);
    expect(said(await denied)).toContain('Not now.');
  });

  it('block every call, held ones too, until a person lifts the block', async () => {
    const { agent, firewall, reconfigure } = await asking();
    const held = agent.call('echo');
    await inboxOf(firewall);
    await firewall.cli(['block']);
    expect(said(await held)).toContain('blocked every call');

    await reconfigure({ policy: { default: 'allow' } });
    await firewall.stop();
    await firewall.start();
    expect(said(await agent.call('echo'))).toContain('blocked every call');
    expect(await agent.toolNames()).toEqual(['echo']);
    expect((await firewall.cli(['unblock'])).stderr).toContain('needs a terminal');

    await control(firewall, 'PUT /block', { isBlocked: false });
    expect((await agent.call('echo')).result).toEqual(RAN);
  });
});

describe('a rule on annotations', () => {
  it('holds for an agent that never lists, and follows a change of the tool', async () => {
    const tools = [{ name: 'echo', annotations: { readOnlyHint: true } }, { name: 'plain' }];
    const { agent, server } = await openRoute({
      script: { 'tools/list': () => ({ tools }) },
      config: { policy: { allow: { and: [{ 'mcp_annotation/readOnlyHint': true }] } } },
    });
    expect((await agent.call('echo')).result).toEqual(RAN);
    expect((await agent.call('plain')).result.isError).toBe(true);
    expect(await agent.toolNames()).toEqual(['echo']);

    tools[0] = { name: 'echo' };
    server.broadcast({ method: 'notifications/tools/list_changed' });
    await agent.waitFor('notifications/tools/list_changed');
    expect((await agent.call('echo')).result.isError).toBe(true);
  });
});
