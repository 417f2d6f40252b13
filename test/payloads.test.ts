import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Writable } from 'node:stream';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { describe, expect, it } from 'vitest';
import type { HttpAgent, ShimAgent } from './support/raw-agent.js';
import { guardServer, openRoute, PAIRINGS } from './support/route.js';
import { textResult, type Handler, type Script } from './support/scripted-server.js';
import { sdkTransport } from './support/sdk.js';
import { toText } from './support/transcript.js';

const MEBIBYTE = 1024 * 1024;
const WIDE = 'é 漢 🦊 \u2028';

const echo: Handler = ({ params }) => textResult(params.arguments.text);
/** The tool `sized` answers with as many characters as it is asked for, and `hang` waits. */
const script: Script = {
  'tools/call': (call, exchange) => {
    const { name, arguments: args } = call.params;
    if (name === 'sized') {
      return textResult((args.of ?? 'A').repeat(args.size));
    }
    return name === 'echo' ? echo(call, exchange) : undefined;
  },
};

async function dribble(stream: Writable, text: string) {
  for (const byte of Buffer.from(text)) {
    await new Promise((resolve) => stream.write(Buffer.of(byte), resolve));
    await nextTurn();
  }
}

describe("noise on a server's stdout", () => {
  it('costs no answer, reaches no agent, and is logged without its secrets', async () => {
    const { agent, server, firewall } = await openRoute({
      entry: { env: { API_TOKEN: 'hunter2-hunter2' } },
    });
    const forged = (id: string) => toText({ id, result: textResult('forged') });
    const noises: ((answer: string, id: string) => string | Buffer)[] = [
      (answer) => `Listening with hunter2-hunter2\n\n${answer}\n`,
      (answer) => `Loading...${answer}\n`,
      (answer) => `\u001b[32m50%\r100%\u001b[0m${answer}\r\n`,
      (answer) => `${answer}Done!\n`,
      (answer) => `> ${answer} <\n`,
      (answer) => `\uFEFF${answer}\n`,
      (answer) => `{"level":30}${answer}\n`,
      (answer) => `{"id":5,"msg":"ready"}\n[1,2]\n42\n{ a: 1 }\n${answer}\n`,
      (answer) => `Got ${toText({ id: 9, method: 'roots/list' })}\n${answer}\n`,
      (answer, id) => `{"saw":${forged(id)}}\nlog {"saw":${forged(id)}}\n${answer}\n`,
      (answer) => `Sending ${answer.slice(0, -9)}...\n${answer}\n`,
      (answer) => Buffer.concat([Buffer.of(0xff, 0, 0xc3), Buffer.from(`\n${answer}\n`)]),
    ];
    for (const noise of noises) {
      server.script['tools/call'] = ({ id }, { raw }) =>
        void raw.write(noise(toText({ id, result: textResult('{"real"}') }), id));
      expect((await agent.call('echo')).result).toEqual(textResult('{"real"}'));
    }

    expect(agent.messages).toHaveLength(noises.length + 1);
    expect(server.processes).toHaveLength(1);
    await expect.poll(() => firewall.output()).toMatch(/\[up\] Listening with .*Loading.*\[1,2\]/s);
    expect(firewall.output()).not.toContain('hunter2');
  });

  it('is told from a broken answer, which fails its call', async () => {
    const { agent, server } = await openRoute();
    const broken = [
      '{"id":ID,"result":{}}',
      '{"jsonrpc":"2.0","id":ID,"result":{"value":NaN}}',
      '{"jsonrpc":"2.0","id":ID,"result":{"text":"cut sh',
      'Loading...{"jsonrpc":"2.0","id":ID,"result":{},"result":{}}',
    ];
    for (const line of broken) {
      server.script['tools/call'] = ({ id }, { send }) => send(line.replace('ID', `"${id}"`));
      expect((await agent.call('echo')).error.message).toContain('"up" was not passed on');
    }
    expect(server.processes).toHaveLength(1);
  });
});

describe('a character that is split over chunks', () => {
  it.for(['stdio', 'http'] as const)('comes whole from a server on %s', async (to) => {
    const { agent, server } = await openRoute({ to });
    server.script['tools/call'] = async ({ id }, { raw }) => {
      await dribble(raw, `${toText({ id, result: textResult(WIDE) })}\n`);
      raw.end();
    };
    expect((await agent.call('echo')).result).toEqual(textResult(WIDE));
  });

  it.for(['stdio', 'http'] as const)('comes whole from an agent on %s', async (from) => {
    const { agent, server } = await openRoute({ from });
    const params = { name: 'echo', arguments: { text: 'é 漢 🦊' } };
    const call = toText({ id: 1, method: 'tools/call', params });
    if (from === 'stdio') {
      await dribble((agent as ShimAgent).process.stdin, `${call}\r\n`);
    } else {
      const body = ReadableStream.from(Array.from(Buffer.from(call), (byte) => Buffer.of(byte)));
      await (agent as HttpAgent).fetch({ method: 'POST', body, duplex: 'half' });
    }
    expect((await server.waitFor('tools/call')).text).toBe(call);
  });
});

describe.each(PAIRINGS)('from $from to $to', (pairing) => {
  it('megabytes pass both ways, and what is over a limit fails alone', async () => {
    const { agent, server, reconfigure } = await openRoute({ ...pairing, script });
    const text = 'ä🦊'.repeat(MEBIBYTE / 4);
    expect((await agent.call('echo', { text })).result.content[0].text === text).toBe(true);

    await reconfigure({ limits: { max_request_bytes: MEBIBYTE, max_response_bytes: MEBIBYTE } });
    await agent.send({ id: 'beside', method: 'tools/call', params: { name: 'hang' } });
    const tooLarge = {
      max_request_bytes: await agent.call('echo', { text }),
      max_response_bytes: await agent.call('sized', { of: '漢', size: MEBIBYTE / 2 }),
    };
    for (const [limit, { error }] of Object.entries(tooLarge)) {
      expect(error.message).toMatch(new RegExp(`larger than ${MEBIBYTE} bytes.*limits.${limit}`));
    }

    server.broadcast({ id: 'beside', result: textResult('unharmed') });
    expect((await agent.answerTo('beside')).result).toEqual(textResult('unharmed'));
    expect(server.all('initialize')).toHaveLength(1);
  });
});

describe("a message above the 10 MiB at which the SDK's stdio client hangs up", () => {
  const size = 11 * MEBIBYTE;

  it('fails alone for a stdio agent, be it an answer, a notice or a question', async () => {
    const { firewall, server } = await guardServer({ script });
    const client = new Client({ name: 'sdk', version: '1' });
    await client.connect(await sdkTransport(firewall, 'stdio', 'up'));
    await expect(client.callTool({ name: 'sized', arguments: { size } })).rejects.toThrow(
      'limits.max_stdio_response_bytes',
    );

    const data = 'A'.repeat(size);
    server.script['tools/call'] = async (_, { send, ask }) => {
      send({ method: 'notifications/message', params: { level: 'info', data } });
      return textResult((await ask('ping', { data })).error.message);
    };
    expect(await client.callTool({ name: 'chatty' })).toMatchObject({
      content: [{ text: expect.stringContaining('limits.max_stdio_response_bytes') }],
    });
    expect(server.processes).toHaveLength(1);
    await client.close();
  });

  it('reaches an HTTP agent', async () => {
    const { agent } = await openRoute({ from: 'http', script });
    expect((await agent.call('sized', { size })).result.content[0].text).toHaveLength(size);
  });
});
