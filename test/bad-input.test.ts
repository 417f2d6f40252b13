import { describe, expect, it } from 'vitest';
import { startFirewall } from './support/firewall.js';
import { connectAgent, openAgent } from './support/raw-agent.js';
import { guardServer, openRoute } from './support/route.js';
import { textResult, TRANSPORTS } from './support/scripted-server.js';

const call = (params: string, extra = '') =>
  `{"method":"tools/call","params":${params},"jsonrpc":"2.0"${extra},"id":ID}`;

const BAD_INPUT: [reason: string, code: number, text: string][] = [
  ['malformed-json', -32700, call('{"name":"echo",}')],
  ['ambiguous-message', -31005, call('{"name":"drop","name":"echo"}')],
  ['ambiguous-message', -31005, call('{"name":"echo","Name":"drop"}')],
  ['ambiguous-message', -31005, call('{"name":"echo","arguments":{"a":1,"\\u0061":2}}')],
  ['ambiguous-message', -31005, call('{"name":"echo"}', ',"METHOD":"ping"')],
  ['message-too-large', -31006, call(`{"name":"echo","arguments":"${'x'.repeat(300_000)}"}`)],
  ['message-too-deep', -31007, call(`{"name":"e","a":${'['.repeat(9000)}${']'.repeat(9000)}}`)],
  ['invalid-message', -32600, call('["echo"]')],
  ['invalid-params', -32602, call('{"name":["echo"]}')],
];

describe.each(TRANSPORTS)('bad input from a %s agent', (from) => {
  it("gets an error under the caller's id and a record, and harms nobody", async () => {
    const config = { limits: { max_request_bytes: 200_000 } };
    const { agent, server, firewall } = await openRoute({ from, config });
    const bystander = await connectAgent(firewall, from, 'up');

    for (const [id, [, code, text]] of BAD_INPUT.entries()) {
      await agent.send(text.replace('ID', String(id)));
      expect((await agent.answerTo(id)).error.code).toBe(code);
    }

    expect(server.all('tools/call')).toEqual([]);
    const records = await firewall.records('--decision', 'deny');
    expect(records.reverse()).toMatchObject(
      BAD_INPUT.map(([reason]) => ({ server: 'up', method: 'tools/call', reasons: [reason] })),
    );
    for (const each of [agent, bystander]) {
      expect((await each.call('echo')).result).toEqual(textResult('ran echo'));
    }
  });

  it('cannot hide what the rules read behind a key in another case', async () => {
    const { agent } = await openRoute({ from });
    const keys = { 'resources/subscribe': 'URI', 'tasks/get': 'TaskId', 'tasks/result': 'taskid' };
    for (const [method, key] of Object.entries(keys)) {
      expect((await agent.request(method, { [key]: 'a' })).error.code).toBe(-31005);
    }
  });

  it('is refused before the handshake', async () => {
    const { firewall, server } = await guardServer();
    const agent = await openAgent(firewall, from, 'up');
    expect((await agent.call('echo')).error.message).toContain('"initialize" first');
    expect(server.processes).toEqual([]);
  });
});

describe('a server that is down', () => {
  it('is named with the cause, in the error and in the log', async () => {
    const { server } = await guardServer({ to: 'http' });
    await server.listening.halt();
    const firewall = await startFirewall({
      servers: {
        unreachable: server.config,
        missing: { command: 'no-such-command-anywhere' },
        crashing: { command: process.execPath, args: ['-e', 'process.exit(7)'] },
        unset: { command: '${NOT_SET}' },
      },
    });
    const causes = {
      unreachable: 'ECONNREFUSED',
      missing: 'was not found',
      crashing: 'exited with code 7',
      unset: 'NOT_SET',
    };

    for (const [name, cause] of Object.entries(causes)) {
      const { error } = await (await openAgent(firewall, 'stdio', name)).initialize();
      expect(error.message).toMatch(new RegExp(`Server "${name}" .*${cause}`));
      expect(await firewall.records('--server', name)).toMatchObject([
        { outcome: 'failed', detail: expect.stringContaining(cause) },
      ]);
    }
  });

  it('does not keep an agent waiting for its handshake', async () => {
    const { firewall } = await guardServer({
      script: { initialize: () => {} },
      config: { limits: { connect_seconds: 0.2 } },
    });
    const { error } = await (await openAgent(firewall, 'stdio', 'up')).initialize();
    expect(error.message).toContain('did not finish its handshake');
  });
});

describe('a shim for a server that does not exist', () => {
  it('says so and fails', async () => {
    const { firewall } = await guardServer();
    const { code, stderr } = await firewall.cli(['stdio', 'down']);
    expect(code).toBe(1);
    expect(stderr).toContain('no server named "down"');
  });
});
