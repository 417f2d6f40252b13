import { describe, expect, it } from 'vitest';
import type { ShimAgent } from '../support/raw-agent.js';
import { openRoute } from '../support/route.js';
import { textResult, type Handler } from '../support/scripted-server.js';

const LIMIT = 100_000;
const FILLER = 'x'.repeat(2 * LIMIT);
const config = { limits: { max_request_bytes: LIMIT, max_response_bytes: LIMIT } };

const writing =
  (textOf: (id: string) => string): Handler =>
  ({ id }, { raw }) =>
    void raw.write(textOf(JSON.stringify(id)));

describe('a reply over the size limit that has no newline', () => {
  it.each<[string, (id: string) => string]>([
    ['whole', (id) => `{"jsonrpc":"2.0","id":${id},"result":{"a":"${FILLER}"}}`],
    ['whole, with its id last', (id) => `{"result":{"a":"${FILLER}"},"jsonrpc":"2.0","id":${id}}`],
    ['unfinished', (id) => `{"jsonrpc":"2.0","id":${id},"result":{"a":"${FILLER}`],
    ['unfinished before its id', () => `{"result":{"a":"${FILLER}`],
    ['in a batch', (id) => `[{"jsonrpc":"2.0","id":${id},"result":{"a":"${FILLER}"}}]\n`],
    ['not JSON', () => FILLER],
  ])('fails its call, and the next call is answered: %s', async (_, textOf) => {
    const { agent } = await openRoute({ config, script: { large: writing(textOf) } });
    expect((await agent.request('large')).error).toMatchObject({
      code: -31006,
      message: expect.stringContaining('limits.max_response_bytes'),
    });
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
  });

  it('leaves no call waiting whose answer ran into it', async () => {
    const large = writing(() => `{"result":{"a":"${FILLER}`);
    const { agent, server } = await openRoute({ config, script: { large } });
    const first = agent.request('large');
    await server.waitFor(({ method }) => method === 'large');
    const answers = await Promise.all([first, agent.request('ping')]);
    expect(answers.map(({ error }) => error.code)).toEqual([-31006, -31006]);
  });

  it.each([
    ['ASCII', FILLER],
    ['fewer characters than bytes', '漢'.repeat(LIMIT / 2)],
  ])('fails its call on an event stream: %s', async (_, filler) => {
    const large: Handler = ({ id }, { raw }) => {
      if ('writeHead' in raw) {
        raw.writeHead(200, { 'content-type': 'text/event-stream' });
      }
      raw.write(`data: {"jsonrpc":"2.0","id":${JSON.stringify(id)},"result":{"a":"${filler}`);
    };
    const { agent } = await openRoute({ to: 'http', config, script: { large } });
    expect((await agent.request('large')).error.message).toContain('limits.max_response_bytes');
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
  });
});

describe('a request over the size limit that has no newline', () => {
  const start = `{"jsonrpc":"2.0","id":"large","method":"ping","params":{"a":"${FILLER}`;

  it.each([
    ['whole', `${start}"}}`],
    ['unfinished', start],
  ])('is refused, and the next one is answered: %s', async (_, text) => {
    const { agent } = await openRoute({ config });
    (agent as ShimAgent).process.stdin.write(text);
    expect((await agent.answerTo('large')).error.message).toContain('limits.max_request_bytes');
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
  });

  it('is told apart from a request that follows it at once', async () => {
    const { agent } = await openRoute({ config });
    (agent as ShimAgent).process.stdin.write(`${start}"}}`);
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
    expect((await agent.answerTo('large')).error.code).toBe(-31006);
  });
});
