import { describe, expect, it } from 'vitest';
import { RateLimiter } from '../../src/enforcement/guards/rate-limits.js';
import { control, inboxOf } from '../support/control.js';
import { connectAgent, type RawAgent } from '../support/raw-agent.js';
import { openRoute } from '../support/route.js';
import { startServer } from '../support/scripted-server.js';
import { guard, textOf } from '../support/stateless.js';

/** How many of these calls, all sent at once, have run. */
async function burst(agent: RawAgent, tool: string, count = 5): Promise<number> {
  const answers = await Promise.all(Array.from({ length: count }, () => agent.call(tool)));
  return answers.filter((answer) => textOf(answer).startsWith('ran')).length;
}

describe('a rate limit', () => {
  it('stops a loop, even of concurrent calls, and says when to try again', async () => {
    const { agent, server, firewall } = await openRoute({
      entry: { guards: { rate_limits: [{ calls: 3, per: '1h' }] } },
    });

    expect(await burst(agent, 'echo', 30)).toBe(3);
    expect(server.all('tools/call')).toHaveLength(3);
    expect(textOf(await agent.call('echo'))).toMatch(
      /limit of 3 calls in 3600 seconds is reached\. Try again in 3\d{3} seconds/,
    );
    expect(await agent.toolNames()).toEqual(['echo']);
    expect((await firewall.records())[0]).toMatchObject({
      decision: 'deny',
      reasons: expect.arrayContaining(['rate-limited']),
    });
  });

  it('counts for each agent, server or tool, or for the one that it names', async () => {
    const { firewall, reconfigure } = await guard({
      a: await startServer('http'),
      b: await startServer('http'),
    });
    const [one, two] = await Promise.all([
      connectAgent(firewall, 'stdio', undefined, { name: 'one' }),
      connectAgent(firewall, 'http', undefined, { name: 'two' }),
    ]);
    const passed = async (limit: object) => {
      await reconfigure({ guards: { rate_limits: [{ calls: 2, per: '1h', ...limit }] } });
      return [
        await burst(one, 'a__echo'),
        await burst(two, 'a__echo'),
        await burst(one, 'b__echo'),
        await burst(one, 'a__other'),
      ];
    };

    expect(await passed({})).toEqual([2, 0, 0, 0]);
    expect(await passed({ each: 'agent' })).toEqual([2, 2, 0, 0]);
    expect(await passed({ each: 'server' })).toEqual([2, 0, 2, 0]);
    expect(await passed({ each: 'tool' })).toEqual([2, 0, 2, 2]);
    expect(await passed({ agent: 'two' })).toEqual([5, 2, 5, 5]);
    expect(await passed({ server: 'a', tool: 'echo' })).toEqual([2, 0, 5, 5]);
    expect(await passed({ mode: 'log' })).toEqual([5, 5, 5, 5]);
  });

  it('can ask instead', async () => {
    const { agent, firewall } = await openRoute({
      config: { guards: { rate_limits: [{ calls: 1, per: '1h', mode: 'ask' }] } },
    });
    await agent.call('echo');
    const answer = agent.call('echo');
    const [approval] = await inboxOf(firewall);
    expect(approval!.findings).toMatchObject([{ guard: 'rate_limits' }]);

    await control(firewall, `POST /approvals/${approval!.id}`, {
      decision: 'allow',
      scope: 'once',
    });
    expect(textOf(await answer)).toBe('ran echo');
  });

  it('lets a call through at the time that it gave', () => {
    let now = 0;
    const limiter = new RateLimiter(() => now);
    const limits = [{ calls: 2, per: 10_000, mode: 'deny' as const }];
    const call = { agent: 'one', server: 'a', tool: 'echo' };
    for (now of [0, 4000]) {
      limiter.count(limits, call);
    }

    now = 9001;
    expect(limiter.check(limits, call)[0]!.text).toContain('Try again in 1 second.');
    now = 10_000;
    expect(limiter.check(limits, call)).toEqual([]);
    limiter.count(limits, call);
    expect(limiter.check(limits, call)[0]!.text).toContain('Try again in 4 seconds.');
  });

  it('is not there unless the config has one', async () => {
    const { agent } = await openRoute();
    expect(await burst(agent, 'echo', 200)).toBe(200);
  });
});
