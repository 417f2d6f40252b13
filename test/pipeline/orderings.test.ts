/** What a call gets when an approval, a reload and a block come while it waits, in each order. */
import { describe, expect, it } from 'vitest';
import { complete } from '../../src/enforcement/complete.js';
import { RefusalError } from '../../src/enforcement/refusal.js';
import { callOf, fateOf, openEnforcement, toolCall, USER } from '../support/enforcement.js';

type Pipeline = ReturnType<typeof openEnforcement>;

const waiting = ({ enforcement }: Pipeline) => enforcement.approvals.inbox.items;
const answer = (pipeline: Pipeline, given: object) =>
  pipeline.enforcement.approvals.answer(waiting(pipeline)[0]!.id, given as never, USER);

/** Each begins at once. One that returns a promise takes full effect when its record is committed. */
const EVENTS: Record<string, (pipeline: Pipeline) => unknown> = {
  allow: (pipeline) => answer(pipeline, { decision: 'allow', scope: 'once' }),
  always: (pipeline) => answer(pipeline, { decision: 'allow', scope: 'always' }),
  deny: (pipeline) => answer(pipeline, { decision: 'deny' }),
  block: ({ enforcement }) => enforcement.killSwitch.block(USER),
  unblock: ({ enforcement }) => enforcement.killSwitch.unblock(USER),
  'reload to deny': ({ reload }) => reload({ policy: { default: 'deny' } }),
  'reload to allow': ({ reload }) => reload({ policy: { default: 'allow' } }),
  'reload of a limit': ({ reload }) => reload({ approvals: { hold_seconds: 40 } }),
};

async function holdCall(extra = {}) {
  const pipeline = openEnforcement({ policy: { default: 'ask' } });
  const fate = fateOf(pipeline.authorize(toolCall('deploy'), extra));
  await expect.poll(() => waiting(pipeline)).toHaveLength(1);
  return { pipeline, fate };
}

describe('a call that waits for approval', () => {
  it.each([
    [['allow'], 'allowed'],
    [['deny'], 'approval-denied'],
    [['block'], 'blocked'],
    [['block', 'unblock'], 'blocked'],
    [['reload to deny', 'allow'], 'denied-by-policy'],
    [['reload to deny', 'always'], 'denied-by-policy'],
    [['reload to allow', 'deny'], 'approval-denied'],
    [['reload to allow', 'block'], 'blocked'],
    [['reload of a limit', 'allow'], 'allowed'],
    [['allow', 'reload to deny'], 'denied-by-policy'],
    [['allow', 'reload of a limit'], 'allowed'],
    [['allow', 'block'], 'blocked'],
    [['always', 'block'], 'blocked'],
  ])('gets %j in one turn, and is %s', async (events, expected) => {
    const { pipeline, fate } = await holdCall();

    await Promise.all(events.map((event) => EVENTS[event]!(pipeline)));

    expect(await fate).toBe(expected);
    expect(pipeline.records().filter(({ kind }) => kind === 'call')).toMatchObject([
      { decision: expected === 'allowed' ? 'allow' : 'deny' },
    ]);
  });

  it('is stopped by a block that comes after the approval, while its record is written', async () => {
    const { pipeline, fate } = await holdCall();

    await EVENTS.allow!(pipeline);
    await EVENTS.block!(pipeline);

    expect(await fate).toBe('blocked');
  });

  it("is asked about again if the server's settings changed before the answer", async () => {
    let settings = 'old';
    const { pipeline, fate } = await holdCall({ serverFingerprint: () => settings });

    settings = 'new';
    await EVENTS.allow!(pipeline);
    await expect.poll(() => waiting(pipeline)).toHaveLength(1);
    await EVENTS.deny!(pipeline);

    expect(await fate).toBe('approval-denied');
  });

  it.each([
    ['signal', 'approval-withdrawn'],
    ['closed', 'daemon-unavailable'],
  ])('leaves the inbox when its %s is aborted', async (name, expected) => {
    const controller = new AbortController();
    const { pipeline, fate } = await holdCall({ [name]: controller.signal });

    controller.abort(new RefusalError('daemon-unavailable', 'Stopping.'));

    expect(await fate).toBe(expected);
    expect(waiting(pipeline)).toEqual([]);
  });
});

describe('an allowed call that waits for its server', () => {
  const source = {
    clientCapabilities: { capabilities: '', hasSession: true },
    listTools: () => [],
  };

  it.each([
    ['reload to deny', 'denied-by-policy'],
    ['reload of a limit', 'allowed'],
    ['block', 'blocked'],
  ])('gets a %s, and is %s', async (event, expected) => {
    const pipeline = openEnforcement({ policy: { default: 'allow' } });
    const connect = async () => (await EVENTS[event]!(pipeline), source as never);

    expect(await fateOf(pipeline.authorize(toolCall('deploy'), { connect }))).toBe(expected);
  });

  it('is refused if the config never stops changing', async () => {
    const pipeline = openEnforcement({ policy: { default: 'allow' } });
    let port = 1024;
    const connect = async () => (pipeline.reload({ port: (port += 1) }), source as never);

    await expect(pipeline.authorize(toolCall('deploy'), { connect })).rejects.toThrow(
      'The settings kept changing',
    );
  });
});

it("withholds a task's result if a block comes while a guard's finding is recorded", async () => {
  const pipeline = openEnforcement({ policy: { default: 'allow' } });
  const task = { id: 't', isNew: true };
  await complete(await pipeline.authorize(toolCall('job')), { outcome: 'task', content: '', task });
  const deliver = async (content: string) => {
    const result = { content, task: { ...task, isNew: false, outcome: 'ok' } } as const;
    const permit = await pipeline.authorize(callOf('tasks/get'));
    return { fate: fateOf(complete(permit, { outcome: 'ok', ...result })) };
  };
  expect(await (await deliver('plain')).fate).toBe('allowed');

  const { fate } = await deliver(`ghp_${'a1B2c3'.repeat(6)}`);
  await EVENTS.block!(pipeline);

  expect(await fate).toBe('blocked');
  expect(pipeline.records().filter(({ reasons }) => reasons.includes('blocked'))).toHaveLength(1);
});

it('keeps a block that was raised while an earlier unblock waited for its record', async () => {
  const { enforcement, restart } = openEnforcement({});
  const { killSwitch } = enforcement;
  await killSwitch.block(USER);

  const [lifted] = await Promise.allSettled([killSwitch.unblock(USER), killSwitch.block(USER)]);

  expect(killSwitch.isOn).toBe(true);
  expect(restart().killSwitch.isOn).toBe(true);
  expect(lifted).toMatchObject({ reason: { message: expect.stringContaining('turned on again') } });
});
