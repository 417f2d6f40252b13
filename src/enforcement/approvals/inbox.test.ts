import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import type { ApprovalRequest, ApprovalDecision } from './approval-request.js';
import { ApprovalInbox } from './inbox.js';

const MINUTE_MS = 60_000;
const TEN_MINUTES_MS = 10 * MINUTE_MS;

const request: ApprovalRequest = {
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
  followUpDigest: 'follow-up',
};
const yes: ApprovalDecision = { id: 'id', decision: 'allow', by: 'dev', via: 'window', time: '' };
const { signal } = new AbortController();

function openInbox() {
  const onChange = vi.fn();
  const inbox = new ApprovalInbox(() => Date.now());
  inbox.events.on('change', onChange);
  return { inbox, onChange };
}

/** An inbox with one call, whose agent has just been told that approval is pending. */
async function withPendingCall(holdMs = 50_000) {
  const opened = openInbox();
  const outcome = opened.inbox.hold(request, holdMs, signal);
  const id = opened.inbox.items[0]?.id ?? '';
  vi.advanceTimersByTime(holdMs);
  expect(await outcome).toEqual({ kind: 'pending', id });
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
      inbox.decide(id, yes);
      expect(inbox.takeLateDecision(request)).toBeUndefined();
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
  ])('waits ten minutes for the repeat (%i ms)', async (waitMs, decision) => {
    const { inbox, id } = await withPendingCall();
    vi.advanceTimersByTime(9 * MINUTE_MS);
    inbox.decide(id, yes);
    vi.advanceTimersByTime(waitMs);
    expect(inbox.takeLateDecision(request)).toBe(decision);
    expect(inbox.takeLateDecision(request)).toBeUndefined();
  });
});

describe('the size of the inbox', () => {
  it.each(['arguments', 'otherParams', 'tool', 'method', 'agent'])('counts %s', async (field) => {
    const { inbox } = openInbox();
    const large = { ...request, [field]: 'x'.repeat(33 * 1024 * 1024) };
    void inbox.hold(large, MINUTE_MS, signal);
    const second = inbox.hold(large, MINUTE_MS, signal);
    vi.advanceTimersByTime(MINUTE_MS);
    expect(await second).toEqual({ kind: 'full' });
  });
});

describe("an agent's share of the inbox", () => {
  type Variation = (index: number) => Partial<ApprovalRequest>;
  const numbered = (index: number, changes: Partial<ApprovalRequest> = {}): ApprovalRequest => ({
    ...request,
    digest: `digest ${index}`,
    ...changes,
  });
  const flood = (inbox: ApprovalInbox, count: number, vary: Variation) =>
    Array.from({ length: count }, (_, index) =>
      inbox.hold(numbered(index, vary(index)), MINUTE_MS, new AbortController().signal),
    );
  const countOf = (inbox: ApprovalInbox, agent: string) =>
    inbox.items.filter((item) => item.request.agent === agent).length;

  it.each<[string, Variation]>([
    ['one name', () => ({})],
    ['one token', () => ({ agentVerified: true })],
    ['a new name each time', (index) => ({ agent: `name ${index}` })],
    ['a new name and project', (index) => ({ agent: `name ${index}`, project: `/${index}` })],
    ['large arguments', () => ({ arguments: 'x'.repeat(2 ** 25 - 100) })],
  ])('lets others ask after a flood with %s', (_, vary) => {
    const { inbox } = openInbox();
    void flood(inbox, 150, vary);
    const others = [{ agent: 'stdio' }, { agent: 'http', agentVerified: true }];
    for (const other of others) {
      const own = { ...other, digest: other.agent, arguments: 'x'.repeat(1000) };
      void inbox.hold(numbered(0, own), MINUTE_MS, signal);
    }
    expect(others.map(({ agent }) => countOf(inbox, agent))).toEqual([1, 1]);
    expect(inbox.items.length).toBeLessThanOrEqual(100);
  });

  it('refuses the newest call of the agent that has the most, to make room', async () => {
    const { inbox } = openInbox();
    const hearings = flood(inbox, 100, () => ({}));
    void inbox.hold(numbered(100, { agent: 'other' }), MINUTE_MS, signal);
    expect(await hearings.at(-1)).toEqual({ kind: 'full' });
    expect(await inbox.hold(numbered(101), MINUTE_MS, signal)).toEqual({ kind: 'full' });
    expect([countOf(inbox, 'agent'), countOf(inbox, 'other')]).toEqual([99, 1]);
  });

  it.each<[string, Partial<ApprovalRequest>, Variation]>([
    ['one name', {}, () => ({})],
    ['new names in another project', { project: '/mine' }, (index) => ({ agent: `${index}` })],
    [
      'new names and projects, against a token',
      { agentVerified: true },
      (index) => ({ agent: `${index}`, project: `/${index}` }),
    ],
  ])('keeps the places of others during a flood with %s', (_, own, vary) => {
    const { inbox } = openInbox();
    void flood(inbox, 20, (index) => ({ ...own, agent: 'other', digest: `other ${index}` }));
    void flood(inbox, 300, vary);
    expect(countOf(inbox, 'other')).toBe(20);
  });

  it('takes no place from others for a call that cannot fit', async () => {
    const { inbox } = openInbox();
    void flood(inbox, 100, () => ({}));
    const huge = numbered(100, { agent: 'other', arguments: 'x'.repeat(2 ** 26) });
    expect(await inbox.hold(huge, MINUTE_MS, signal)).toEqual({ kind: 'full' });
    expect(countOf(inbox, 'agent')).toBe(100);
  });
});
