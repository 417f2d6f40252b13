/** Against a stand-in: SGNL is a hosted service. */
import { expect, it } from 'vitest';
import type { Json } from '../support/transcript.js';
import { entryFor, openReferredRoute, said, startStandIn } from './stand-in.js';

const decisionsOn = ({ principal, queries }: Json) => ({
  principalId: principal.id,
  evaluationDuration: 1,
  decisions: queries.map((query: Json) => ({
    ...query,
    decision: query.assetId === 'globex' ? 'Deny' : 'Allow',
  })),
});

async function openScene() {
  const service = await startStandIn(decisionsOn);
  const entry = entryFor(service.url, {
    type: 'sgnl',
    subject: 'claim/employee_id',
    arguments: ['customer'],
    headers: { Authorization: 'Bearer of-the-protected-system' },
  });
  const config = { identity: { claims: { employee_id: 'E17' } } };
  return { service, ...(await openReferredRoute([entry], { config })) };
}

it('asks about each asset that the arguments name, and needs them all allowed', async () => {
  const { service, agent } = await openScene();
  expect(said(await agent.call('echo', { customer: ['acme', 42], note: 'x' }))).toBe('ran echo');
  expect(service.asked[0]).toMatchObject({
    path: '/access/v2/evaluations',
    headers: { authorization: 'Bearer of-the-protected-system' },
  });
  expect(service.asked[0]?.body).toEqual({
    principal: { id: 'E17' },
    queries: [
      { action: 'up/echo', assetId: 'acme' },
      { action: 'up/echo', assetId: '42' },
    ],
  });
  expect(said(await agent.call('echo', { customer: ['acme', 'globex'] }))).toContain(
    'said no: "No access to globex"',
  );

  await agent.call('echo');
  await agent.request('resources/read', { uri: 'file:///a' });
  expect(service.asked.slice(2).map(({ body }) => body.queries)).toEqual([
    [{ action: 'up/echo', assetId: 'up' }],
    [{ action: 'up/resources/read', assetId: 'file:///a' }],
  ]);
});

it('always asks about a resource or a prompt itself, whatever else the agent names', async () => {
  const { service, agent, server } = await openScene();
  const read = await agent.request('resources/read', { uri: 'globex', customer: 'acme' });
  const prompt = await agent.request('prompts/get', {
    name: 'globex',
    arguments: { customer: 'acme' },
  });
  expect([read, prompt].map(({ error }) => error?.message)).toEqual(
    Array(2).fill(expect.stringContaining('No access to globex')),
  );
  expect(said(await agent.request('resources/read', { uri: '' }))).toContain('has no name');
  expect(service.asked).toHaveLength(2);
  expect(server.methods.filter((method) => /read|get/.test(method))).toEqual([]);
});

it('refuses what names no asset, and a reply that is not to the question', async () => {
  const { service, agent, server } = await openScene();
  for (const customer of ['', { id: 'globex' }, [['globex']], true]) {
    expect(said(await agent.call('echo', { customer }))).toContain('does not name an asset');
  }
  const many = Array.from({ length: 101 }, (_, index) => index);
  expect(said(await agent.call('echo', { customer: many }))).toContain('more than 100 assets');
  expect(service.asked).toEqual([]);

  const allow = { action: 'up/echo', assetId: 'a', decision: 'Allow' };
  const replies = [
    [],
    [allow],
    [allow, allow],
    [allow, { ...allow, assetId: 'b', action: 'up/other' }],
    [allow, { ...allow, assetId: 'b', decision: 'allow' }],
  ];
  for (const decisions of replies) {
    service.decide = () => ({ decisions });
    expect(said(await agent.call('echo', { customer: ['a', 'b'] }))).toContain('gave no decision');
  }
  expect(server.all('tools/call')).toEqual([]);
});
