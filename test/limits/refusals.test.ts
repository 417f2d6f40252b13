import { request } from 'node:http';
import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { MAX_BATCH_MESSAGES } from '../../src/proxy/wire/parse.js';
import { control, inboxOf } from '../support/control.js';
import { connectAgent, HttpAgent, initializeParams, ShimAgent } from '../support/raw-agent.js';
import { textResult, type Script } from '../support/scripted-server.js';
import { expectFlatMemory, guardCapped, MEBIBYTE, range } from './capped.js';

const HUGE_MEBIBYTES = 200;
const FILLER = Buffer.alloc(MEBIBYTE, 'x');

describe('under a memory cap', () => {
  it('a message far too large, too deep or too long a batch is refused alone', async () => {
    const script: Script = {
      ping: ({ id }, { raw }) => {
        raw.write(`{"jsonrpc":"2.0","id":${JSON.stringify(id)},"result":{"a":"`);
        range(HUGE_MEBIBYTES).forEach(() => raw.write(FILLER));
        raw.write('"}}\n');
      },
    };
    const sizes = { max_request_bytes: 2 * MEBIBYTE, max_response_bytes: 2 * MEBIBYTE };
    const { firewall } = await guardCapped({ script }, sizes);
    const agent = (await connectAgent(firewall, 'http', 'up')) as HttpAgent;

    const huge = request(agent.url, { method: 'POST', headers: agent.headers });
    huge.write('{"jsonrpc":"2.0","id":1,"method":"ping","params":{"a":"');
    range(HUGE_MEBIBYTES).forEach(() => huge.write(FILLER));
    const [response] = await once(huge.end('"}}'), 'response');
    expect(response.resume().statusCode).toBe(413);
    expect((await agent.request('ping')).error.message).toContain('limits.max_response_bytes');

    await agent.send(`{"jsonrpc":"2.0","id":"deep","method":"a","params":${'['.repeat(MEBIBYTE)}`);
    expect((await agent.answerTo('deep')).error.message).toContain('levels deep');
    await agent.send(`[${'1,'.repeat(MEBIBYTE / 2)}1]`);
    expect((await agent.answerTo(null)).error.message).toContain(`more than ${MAX_BATCH_MESSAGES}`);
    expect((await agent.call('echo')).result).toEqual(textResult('ran echo'));
    expectFlatMemory(firewall);
  });

  it('bodies that one token sends side by side are refused beyond what may be in flight', async () => {
    const { firewall } = await guardCapped({}, { max_bytes_in_flight: 4 * MEBIBYTE });
    const agent = (await connectAgent(firewall, 'http', 'up')) as HttpAgent;
    const bodies = range(100).map(() =>
      request(agent.url, { method: 'POST', headers: agent.headers }),
    );
    const responses = Promise.all(bodies.map((body) => once(body, 'response')));
    await Promise.all(
      bodies.flatMap((body) => range(3).map(() => new Promise((sent) => body.write(FILLER, sent)))),
    );
    bodies.forEach((body) => body.end());

    expect((await responses).map(([response]) => response.resume().statusCode)).toContain(429);
    const large = await agent.call('echo', { text: 'x '.repeat(MEBIBYTE) });
    expect(large.result).toEqual(textResult('ran echo'));
    expectFlatMemory(firewall);
  });

  it('connections are refused while all are in use, and abandoned ones make way', async () => {
    const { firewall } = await guardCapped({ to: 'http' }, { max_connections: 2 });
    const token = await firewall.addAgent('many');
    const open = () => new HttpAgent(firewall.url('up'), token);
    for (let dropped = 0; dropped < 30; dropped += 1) {
      expect((await open().initialize()).result).toBeDefined();
    }
    const shim = new ShimAgent(firewall, 'up');
    await shim.initialize();
    const listening = await connectAgent(firewall, 'http', 'up', { token });

    const late = open();
    const { status } = await late.send({ id: 1, method: 'initialize', params: initializeParams() });
    expect(status).toBe(503);
    expect((await late.answerTo(1)).error.code).toBe(-31041);
    expect((await firewall.cli(['stdio', 'up'])).stderr).toContain('limits.max_connections');
    expect((await listening.call('echo')).result).toBeDefined();

    shim.process.kill('SIGKILL');
    await expect.poll(async () => (await open().initialize()).result).toBeDefined();
    expectFlatMemory(firewall);
  });

  it('a further process, and a further call to approve, are refused', async () => {
    const config = { policy: { default: 'ask' } };
    const { firewall } = await guardCapped({ config }, { max_children: 1 });
    const agent = await connectAgent(firewall, 'stdio', 'up');
    const { error } = await new ShimAgent(firewall, 'up').initialize();
    expect(error.message).toContain('limits.max_children');

    range(100).forEach((index) => void agent.call('echo', { index }));
    await inboxOf(firewall, 100);
    await agent.call('echo', { index: 100 });
    expect(await firewall.records('approval-inbox-full')).toHaveLength(1);
    expectFlatMemory(firewall);
  });

  it("the window's code is taken in a chunked body, unless that is too long", async () => {
    const { firewall } = await guardCapped({});
    const redeem = async (code: string) => {
      const sent = request(`http://127.0.0.1:${firewall.port}/api/session`, { method: 'POST' });
      sent.write('{"code":');
      const [response] = await once(sent.end(`"${code}"}`), 'response');
      return response.resume().statusCode;
    };
    const { body } = await control(firewall, 'POST /links');
    expect(await redeem(body.url.split('#code=')[1])).toBe(200);
    expect(await redeem('x'.repeat(2000))).toBe(413);
  });
});
