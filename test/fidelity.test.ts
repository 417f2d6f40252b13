import { describe, expect, it } from 'vitest';
import type { RawAgent } from './support/raw-agent.js';
import type { Script } from './support/scripted-server.js';
import {
  agentOf,
  denying,
  ERA_PAIRS,
  failWith,
  guard,
  KINDS,
  serverOf,
  StatelessAgent,
} from './support/stateless.js';

/** A round trip through `JSON.parse` would change every part of this. */
const ODD = String.raw`{"z":9007199254740993,"2":-0,"1":[1.10,1E400,0.1234567890123456789012],"\u0061":"\ud83d\/"}`;
const BLOCK = `{"type":"x-hologram","x":${ODD}}`;
const ERROR = `{"code":-9007199254740993,"message":"no","data":${ODD},"x":1.0}`;
const toolBody = `"inputSchema":{"type":"object","maximum":18446744073709551615},"x":${ODD}}`;
const tool = (name: string) => `{"name":"${name}",${toolBody}`;

const script: Script = {
  'tools/list': ({ params }) =>
    params?.cursor
      ? `{"tools":[${tool('hidden')},${tool('second')}]}`
      : `{"x-list":${ODD},"tools":[${tool('first')}],"nextCursor":"2"}`,
  'tools/call': (request, exchange) => {
    if (request.params.name === 'second') {
      return failWith(ERROR)(request, exchange);
    }
    // As a JavaScript server would, this one rounds the token and the id that it echoes.
    const token = JSON.stringify(request.params._meta.progressToken);
    const params = `{"progressToken":${token},"progress":9007199254740993,"x":${ODD}}`;
    exchange.send(`{"jsonrpc":"2.0","method":"notifications/progress","params":${params}}`);
    exchange.send(`{"jsonrpc":"2.0","method":"notifications/x-noise","params":{"x":${ODD}}}`);
    return `{"content":[${BLOCK}],"structuredContent":${ODD},"_meta":{"x":${ODD}},"x":${ODD}}`;
  },
  'prompts/list': () => `{"prompts":[{"name":"p","x":${ODD}}]}`,
  'prompts/get': () => `{"messages":[{"role":"user","content":${BLOCK}}]}`,
  'resources/list': () => `{"resources":[{"uri":"x:r","size":9007199254740993}]}`,
  'resources/read': () => `{"contents":[{"uri":"x:r","x":${ODD}}]}`,
  'x/unknown': () => `{"x":${ODD}}`,
};

let lastId = 9007199254740993n;

/** Sends `params` as they are, under an id that no double holds, and gives the answer's text. */
async function exchange(agent: RawAgent, method: string, params = '{}'): Promise<string> {
  const id = `"id":${(lastId += 2n)}`;
  await agent.send(`{"jsonrpc":"2.0",${id},"method":"${method}","params":${params},"x-top":1.0}`);
  return (await agent.waitFor(({ text }) => text.includes(id))).text;
}

const ROUTES = KINDS.flatMap((agent) => KINDS.map((server) => ({ agent, server })));

it.for(ROUTES)(
  'nothing changes between a $agent.transport agent ($agent.era) and a $server.transport server ($server.era)',
  async ({ agent: { era, transport }, server: kind }) => {
    const hello = { 'x-hello': 'kept', instructions: 'Be kind.' };
    const up = await serverOf(kind.era, kind.transport, script, hello);
    const { firewall } = await guard({ up }, denying({ mcp_tool: 'hidden' }));
    const token = transport === 'http' ? await firewall.addAgent('agent') : undefined;

    for (const [endpoint, prefix] of [
      ['up', ''],
      [undefined, 'up__'],
    ]) {
      up.messages.length = 0;
      const agent = await agentOf(era, firewall, endpoint, { transport, token });
      expect(agent.messages[0].result).toMatchObject({
        'x-hello': 'kept',
        instructions: expect.stringContaining('Be kind.'),
      });

      const list = await exchange(agent, 'tools/list');
      expect(list).toContain(`"tools":[${tool(`${prefix}first`)},${tool(`${prefix}second`)}]`);
      expect(list).toContain(`"x-list":${ODD}`);
      expect(list).not.toContain('nextCursor');

      const sent = `"arguments":${ODD},"x":${ODD},"_meta":{"progressToken":9007199254740995,"x":${ODD}`;
      const result = await exchange(agent, 'tools/call', `{"name":"${prefix}first",${sent}}}`);
      const { text: received } = await up.waitFor('tools/call');
      expect(received).toContain(`{"name":"first",${sent}`);
      expect(received).toContain(`"id":${lastId},`);
      expect(received).toContain('"x-top":1.0');
      expect(result).toContain(
        `"content":[${BLOCK}],"structuredContent":${ODD},"_meta":{"x":${ODD}},"x":${ODD}`,
      );
      expect(agent.all('notifications/progress')[0].text).toContain(
        `{"progressToken":9007199254740995,"progress":9007199254740993,"x":${ODD}}`,
      );
      expect((await agent.waitFor('notifications/x-noise')).text).toContain(ODD);

      expect(await exchange(agent, 'tools/call', `{"name":"${prefix}second"}`)).toContain(ERROR);
      expect(await exchange(agent, 'prompts/list')).toContain(`{"name":"${prefix}p","x":${ODD}}`);
      expect(await exchange(agent, 'prompts/get', `{"name":"${prefix}p"}`)).toContain(BLOCK);
      expect(await exchange(agent, 'resources/list')).toContain('"size":9007199254740993');
      expect(await exchange(agent, 'resources/read', '{"uri":"x:r"}')).toContain(ODD);
      expect(await exchange(agent, 'x/unknown', `{"x":${ODD}}`)).toContain(ODD);
      expect((await up.waitFor('x/unknown')).text).toContain(ODD);

      await agent.send(`{"jsonrpc":"2.0","method":"notifications/x-hint","params":{"x":${ODD}}}`);
      expect((await up.waitFor('notifications/x-hint')).text).toContain(ODD);
    }
  },
);

describe.each(ERA_PAIRS)('an agent ($agentEra) and a server ($serverEra)', (eras) => {
  const question = `"method":"sampling/createMessage","params":{"maxTokens":1.0,"x":${ODD}}`;
  const asking: Script = {
    'tools/call': ({ params }, { send }) => {
      if (eras.serverEra === 'old') {
        return send(`{"jsonrpc":"2.0","id":9007199254740993,${question}}`);
      }
      return params.inputResponses
        ? { content: [] }
        : `{"resultType":"input_required","inputRequests":{"q":{${question}}}}`;
    },
  };

  it.for(['up', undefined])('keep a question and its answer whole (on %s)', async (endpoint) => {
    const up = await serverOf(eras.serverEra, 'stdio', asking);
    const agent = await agentOf(eras.agentEra, (await guard({ up })).firewall, endpoint);
    const name = endpoint ? 'ask' : 'up__ask';

    await agent.send({ id: 1, method: 'tools/call', params: { name } });
    const asked = await agent.waitFor(({ text }) => text.includes('sampling/createMessage'));
    if (agent instanceof StatelessAgent) {
      const { inputRequests, requestState = '' } = asked.result;
      const answers = `"inputResponses":{"${Object.keys(inputRequests)[0]}":${ODD}}`;
      const params = `{"name":"${name}","requestState":"${requestState}",${answers}}`;
      await agent.send(`{"jsonrpc":"2.0","id":2,"method":"tools/call","params":${params}}`);
    } else {
      const [id] = /"id":[^,}]+/.exec(asked.text) ?? [];
      await agent.send(`{"jsonrpc":"2.0",${id},"result":${ODD}}`);
    }

    expect(asked.text).toContain(question);
    const { text } = await up.waitFor((message) => message.text.includes(ODD));
    expect(text).toContain(eras.serverEra === 'old' ? '"id":9007199254740993,' : `"q":${ODD}`);
  });

  it('tell apart ids and tokens that round to the same double', async () => {
    const up = await serverOf(eras.serverEra, 'stdio', {
      'tools/call': async ({ params }, { send }) => {
        await up.waitFor(() => up.all('tools/call').length === 2);
        const { progressToken } = params._meta;
        send({ method: 'notifications/progress', params: { progressToken, message: params.name } });
        return { said: params.name };
      },
    });
    const agent = await agentOf(eras.agentEra, (await guard({ up })).firewall, 'up');
    const twins = ['9007199254740992', '9007199254740993'];

    for (const id of twins) {
      const params = `{"name":"${id}","_meta":{"progressToken":${id}}}`;
      await agent.send(`{"jsonrpc":"2.0","id":${id},"method":"tools/call","params":${params}}`);
    }

    for (const id of twins) {
      const answer = await agent.waitFor(({ result }) => result?.said === id);
      const progress = await agent.waitFor(({ params }) => params?.message === id);
      expect(answer.text).toContain(`"id":${id},`);
      expect(progress.text).toContain(`"progressToken":${id},`);
    }
  });
});
