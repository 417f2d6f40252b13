import { expect, it } from 'vitest';
import { complete } from '../../src/enforcement/complete.js';
import { visibleToolFilter } from '../../src/enforcement/guards/run-guards.js';
import { GUARDS } from '../../src/enforcement/guards/table.js';
import { callOf, fateOf, openEnforcement, toolCall } from '../support/enforcement.js';
import { draftsGuard } from './sample-guard.js';

const policy = { default: 'allow' };

it('applies a guard that is one file and one line in the table', async () => {
  const { authorize, context, records } = openEnforcement({ policy }, [...GUARDS, draftsGuard]);

  await expect(authorize(toolCall('post', { text: 'DRAFT' }))).rejects.toThrow(
    'was refused by guards.drafts. It holds a draft.',
  );
  const permit = await authorize(toolCall('read'));
  await expect(complete(permit, { outcome: 'ok', content: 'DRAFT' })).rejects.toThrow(
    'its result was withheld by guards.drafts',
  );
  const tools = [{ name: 'read' }, { name: 'list_drafts' }];
  const client = { capabilities: '', hasSession: true };
  expect(tools.filter(visibleToolFilter(callOf('tools/list'), context, client, tools))).toEqual([
    { name: 'read' },
  ]);

  await expect.poll(records).toMatchObject([
    { tool: 'post', decision: 'deny', reasons: expect.arrayContaining(['draft']) },
    { tool: 'read', decision: 'allow', outcome: 'refused' },
    { tool: 'read', kind: 'guard', decision: 'deny' },
  ]);
});

it('lets no more calls through than a rate limit allows when they come at once', async () => {
  const guards = { rate_limits: [{ calls: 3, per: '1h' }] };
  const { authorize } = openEnforcement({ policy, guards });

  const fates = await Promise.all(
    Array.from({ length: 10 }, () => fateOf(authorize(toolCall('read')))),
  );

  expect(fates).toEqual([...Array(3).fill('allowed'), ...Array(7).fill('denied-by-guard')]);
});

it('does not count a result that was withheld as read', async () => {
  const { authorize, enforcement } = openEnforcement({
    servers: { up: { command: 'none', labels: ['private'] } },
    guards: { secrets: { results: 'deny' } },
    policy,
  });
  const read = async (content: string) =>
    fateOf(complete(await authorize(toolCall('read')), { outcome: 'ok', content }));

  expect(await read(`ghp_${'a1B2c3'.repeat(6)}`)).toBe('denied-by-guard');
  expect(enforcement.flows.recentReads('coder')).toEqual([]);
  expect(await read('plain')).toBe('allowed');
  expect(enforcement.flows.recentReads('coder')).toMatchObject([{ label: 'private' }]);
});
