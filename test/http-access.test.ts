import { request } from 'node:http';
import { describe, expect, it } from 'vitest';
import { isAlive } from './support/firewall.js';
import { initializeParams, openHttpAgent } from './support/raw-agent.js';
import { guardServer } from './support/route.js';
import { toText } from './support/transcript.js';

/** `fetch` would not let a test set Host. */
function statusOf(url: string, headers: Record<string, string>): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    request(url, { method: 'POST', headers }, (response) => resolve(response.resume().statusCode))
      .on('error', reject)
      .end(toText({ id: 1, method: 'initialize', params: initializeParams() }));
  });
}

describe('the HTTP endpoint', () => {
  it('turns away a missing or bad token, another scope and a foreign page', async () => {
    const { firewall, server } = await guardServer();
    const url = firewall.url('up');
    const authorization = `Bearer ${await firewall.addAgent('good', '--server', 'up')}`;
    const narrow = `Bearer ${await firewall.addAgent('narrow', '--server', 'other')}`;

    expect(await statusOf(url, {})).toBe(401);
    expect(await statusOf(url, { authorization: `${authorization}x` })).toBe(401);
    expect(await statusOf(url, { authorization: narrow })).toBe(403);
    expect(await statusOf(firewall.url('other'), { authorization: narrow })).toBe(404);
    for (const origin of ['https://example.com', 'null', 'http://127.0.0.1:1']) {
      expect(await statusOf(url, { authorization, origin })).toBe(403);
    }
    for (const host of ['example.com', 'localhost.example.com']) {
      expect(await statusOf(url, { authorization, host })).toBe(403);
    }

    expect(server.processes).toEqual([]);
    expect(await firewall.records('--decision', 'deny')).toHaveLength(9);
    expect(await statusOf(url, { authorization, origin: new URL(url).origin })).toBe(200);
  });

  it("does not let one token use another's session", async () => {
    const { firewall } = await guardServer();
    const [owner, other] = [
      await openHttpAgent(firewall, 'up'),
      await openHttpAgent(firewall, 'up'),
    ];
    await owner.initialize();
    other.headers['mcp-session-id'] = owner.headers['mcp-session-id']!;

    expect((await other.send({ id: 5, method: 'ping' })).status).toBe(404);
    expect((await other.answerTo(5)).error.message).toContain('session has ended');
    expect((await owner.request('ping')).result).toEqual({});
  });

  it("ends a revoked token's streams, calls and servers", async () => {
    const { firewall, server } = await guardServer({ script: { 'tools/call': () => {} } });
    const agent = await openHttpAgent(firewall, 'up', { name: 'leaver' });
    await agent.initialize();
    const stream = await agent.listen();
    const answer = agent.call('echo');
    await server.waitFor('tools/call');

    await firewall.cli(['agents', 'revoke', 'leaver']);

    await stream.ended;
    expect((await answer).error.message).toContain('revoked');
    expect((await agent.send({ id: 1, method: 'ping' })).status).toBe(401);
    await expect.poll(() => isAlive(server.processes[0]!.pid)).toBe(false);
  });

  it('stops taking a token when it expires', async () => {
    const { firewall } = await guardServer({ to: 'http' });
    const authorization = `Bearer ${await firewall.addAgent('brief', '--expires', '1s')}`;
    await expect.poll(() => statusOf(firewall.url('up'), { authorization })).toBe(401);
  });
});
