import { describe, expect, it, vi } from 'vitest';
import type { Call, CallResult } from '../../src/enforcement/call.js';
import { complete } from '../../src/enforcement/complete.js';
import { callOf, fateOf, openEnforcement, toolCall, USER } from '../support/enforcement.js';

const rule = (decision: string, criterion: object) => ({ [decision]: { and: [criterion] } });
const READ_ONLY = {
  default: 'deny',
  rules: [
    { name: 'reads', ...rule('allow', { mcp_tool: 'read' }) },
    { name: 'no-secrets', ...rule('deny', { mcp_resource: 'vault://secrets' }) },
  ],
};

it('authorizes and records a call with no server and no JSON-RPC message', async () => {
  const { authorize, records } = openEnforcement({ policy: READ_ONLY });

  const permit = await authorize(toolCall('read', { path: 'a.txt' }));
  const expected = {
    agent: 'coder',
    tool: 'read',
    arguments: '{"path":"a.txt"}',
    rules: ['reads'],
  };
  expect(records()).toMatchObject([{ ...expected, decision: 'allow', outcome: 'pending' }]);

  expect(await complete(permit, { outcome: 'ok', content: 'Hello' })).toEqual([]);
  await expect.poll(records).toMatchObject([{ outcome: 'ok' }]);
});

const note = (method: string, from: Call['from'] = 'agent') =>
  callOf(method, {}, { kind: 'notification', from });
const listenTo = (uri: string) =>
  callOf('subscriptions/listen', {}, { implies: [callOf('resources/subscribe', { uri })] });

it.each<[string, Call, string, string | undefined, string]>([
  // What, the call, its fate, its record's outcome, and its fate while every call is blocked
  ['an allowed tool', toolCall('read'), 'allowed', 'pending', 'blocked'],
  ['another tool', toolCall('write'), 'denied-by-policy', 'refused', 'blocked'],
  ['a tool call with no name', callOf('tools/call'), 'invalid-params', 'refused', 'blocked'],
  ['an unknown method', callOf('x/run'), 'denied-by-policy', 'refused', 'blocked'],
  ['a list', callOf('tools/list'), 'allowed', undefined, 'allowed'],
  ['a completion', callOf('completion/complete'), 'allowed', undefined, 'blocked'],
  ['a subscription', listenTo('vault://news'), 'allowed', undefined, 'blocked'],
  ['a denied subscription', listenTo('vault://secrets'), 'denied-by-policy', 'refused', 'blocked'],
  [
    'a call with no id',
    { ...toolCall('read'), kind: 'notification' },
    'allowed',
    'sent',
    'blocked',
  ],
  ['a cancellation', note('notifications/cancelled'), 'allowed', undefined, 'allowed'],
  ["an agent's own notification", note('notifications/x'), 'allowed', undefined, 'blocked'],
  [
    "a server's progress",
    note('notifications/progress', 'server'),
    'allowed',
    undefined,
    'allowed',
  ],
  [
    'an unknown server',
    { ...toolCall('read'), server: 'x' },
    'unknown-server',
    'refused',
    'blocked',
  ],
])('decides %s', async (_, call, fate, outcome, fateWhileBlocked) => {
  const { authorize, records, enforcement } = openEnforcement({ policy: READ_ONLY });

  expect(await fateOf(authorize(call))).toBe(fate);
  expect(records().map((record) => record.outcome)).toEqual(outcome ? [outcome] : []);
  await enforcement.killSwitch.block(USER);
  expect(await fateOf(authorize(call))).toBe(fateWhileBlocked);
});

describe('what only a server can tell', () => {
  const byHint = rule('allow', { 'mcp_annotation/readOnlyHint': true });
  const policy = { default: 'deny', rules: [{ name: 'hint', ...byHint }] };
  const connectTo = (listing: object[] | Error) =>
    vi.fn(async () => ({
      clientCapabilities: { capabilities: '', hasSession: true },
      listTools: async () => listing as Error,
    }));

  it('is not asked for a call that the rules deny without it', async () => {
    const connect = connectTo([]);
    const { authorize } = openEnforcement({ policy: READ_ONLY });

    expect(await fateOf(authorize(toolCall('write'), { connect }))).toBe('denied-by-policy');
    expect(connect).not.toHaveBeenCalled();
  });

  it.each<[string, object[] | Error, string]>([
    ['read-only', [{ name: 'read', annotations: { readOnlyHint: true } }], 'allowed'],
    ['without the hint', [{ name: 'read' }], 'denied-by-policy'],
    ['not listed', [], 'denied-by-policy'],
    ['of a server that fails to list', new Error('Busy'), 'denied-by-policy'],
  ])('decides a rule on annotations for a tool that is %s', async (_, listing, fate) => {
    const { authorize } = openEnforcement({ policy });

    expect(await fateOf(authorize(toolCall('read'), { connect: connectTo(listing) }))).toBe(fate);
  });
});

describe("a task's result", () => {
  const started: CallResult = { outcome: 'task', content: {}, task: { id: 't', isNew: true } };
  const delivered = (id: string): CallResult => ({
    outcome: 'ok',
    content: 'done',
    task: { id, isNew: false, outcome: 'ok' },
  });
  const denying = (tool: string) => ({
    policy: { default: 'allow', rules: [{ name: 'no', ...rule('deny', { mcp_tool: tool }) }] },
  });

  it.each<[string, string, object, string]>([
    ['of an allowed call', 't', denying('other'), 'allowed'],
    ['of a call that is denied by now', 't', denying('job'), 'denied-by-policy'],
    ['of an unknown call, with no rule', 'u', {}, 'allowed'],
    ['of an unknown call, with a rule', 'u', denying('other'), 'denied-by-policy'],
  ])('%s', async (_, id, changes, fate) => {
    const { authorize, reload } = openEnforcement({ policy: { default: 'allow' } });
    await complete(await authorize(toolCall('job')), started);
    reload(changes);

    expect(await fateOf(complete(await authorize(callOf('tasks/get')), delivered(id)))).toBe(fate);
  });

  it('is refused once its call has been pushed out by a thousand later tasks', async () => {
    const { authorize, enforcement } = openEnforcement(denying('other'));
    const permit = await authorize(toolCall('job'));
    await complete(permit, started);
    const poll = async (id: string) =>
      fateOf(complete(await authorize(callOf('tasks/get')), delivered(id)));
    const track = (isNew: boolean) => {
      for (let index = 0; index < 1000; index += 1) {
        enforcement.tasks.track(permit, { ...started, task: { id: `${index}`, isNew } });
      }
    };

    track(false);
    expect(await poll('t')).toBe('allowed');
    track(true);
    expect(await poll('t')).toBe('denied-by-policy');
  });
});
