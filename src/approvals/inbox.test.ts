import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Inbox } from './inbox.js';
import type { Question, Ruling } from './question.js';

const MINUTE_MS = 60_000;
const TEN_MINUTES_MS = 10 * MINUTE_MS;

const question: Question = {
  agent: 'agent',
  agentVerified: false,
  project: null,
  server: 'up',
  method: 'tools/call',
  tool: 'echo',
  from: 'agent',
  arguments: '{}',
  otherParams: null,
  rules: [],
  findings: [],
  mayBeRemembered: true,
  digest: 'digest',
  sequelDigest: 'sequel',
};
const yes: Ruling = { id: 'id', decision: 'allow', by: 'dev', via: 'window', time: '' };
const { signal } = new AbortController();

function openInbox() {
  const onChange = vi.fn();
  return { inbox: new Inbox(() => Date.now(), { onChange, onArrival: vi.fn() }), onChange };
}

/** An inbox with one call, whose agent has just been told that approval is pending. */
async function withPendingCall(holdMs = 50_000) {
  const opened = openInbox();
  const hearing = opened.inbox.hold(question, holdMs, signal);
  const id = opened.inbox.items[0]?.id ?? '';
  vi.advanceTimersByTime(holdMs);
  expect(await hearing).toEqual({ kind: 'pending', id });
  return { ...opened, id };
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

describe('a pending call', () => {
  it.each([50_000, 2 * TEN_MINUTES_MS])(
    'stays for ten minutes after a hold of %i ms, and then cannot be allowed',
    async (holdMs) => {
      const { inbox, onChange, id } = await withPendingCall(holdMs);
      vi.advanceTimersByTime(TEN_MINUTES_MS - 1);
      expect(inbox.items).toMatchObject([{ id, isHeld: false }]);

      onChange.mockClear();
      vi.advanceTimersByTime(1);
      expect(onChange).toHaveBeenCalled();
      expect(inbox.items).toEqual([]);
      inbox.rule(id, yes);
      expect(inbox.takeLateRuling(question)).toBeUndefined();
    },
  );

  it('expires while the machine sleeps, when no timer runs', async () => {
    const { inbox } = await withPendingCall();
    vi.setSystemTime(Date.now() + TEN_MINUTES_MS);
    expect(inbox.items).toEqual([]);
  });
});

describe('a late yes', () => {
  it.each([
    [TEN_MINUTES_MS - 1, yes],
    [TEN_MINUTES_MS, undefined],
  ])('waits ten minutes for the repeat (%i ms)', async (waitMs, ruling) => {
    const { inbox, id } = await withPendingCall();
    vi.advanceTimersByTime(9 * MINUTE_MS);
    inbox.rule(id, yes);
    vi.advanceTimersByTime(waitMs);
    expect(inbox.takeLateRuling(question)).toBe(ruling);
    expect(inbox.takeLateRuling(question)).toBeUndefined();
  });
});

describe('the size of the inbox', () => {
  it.each(['arguments', 'otherParams', 'tool', 'method', 'agent'])('counts %s', async (field) => {
    const { inbox } = openInbox();
    const large = { ...question, [field]: 'x'.repeat(33 * 1024 * 1024) };
    void inbox.hold(large, MINUTE_MS, signal);
    const second = inbox.hold(large, MINUTE_MS, signal);
    vi.advanceTimersByTime(MINUTE_MS);
    expect(await second).toEqual({ kind: 'full' });
  });
});
