import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { temporaryDatabase } from '../../test/support/database.js';
import { ControlApiKeys } from '../control/control-keys.js';
import { ExpiringStore } from '../credentials/agent-sign-in/expiring-store.js';
import { AgentTokenStore } from '../credentials/agent-tokens.js';
import { GrantStore, type StandingGrant } from '../enforcement/approvals/grants.js';
import type { GuardInput } from '../enforcement/guards/guard.js';
import { rateLimitGuard } from '../enforcement/guards/rate-limits.js';
import { createElapsedClock } from './clock.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

it.each([
  ['running', { wall: 500, monotonic: 500, uptime: 1000 }, 500],
  ['a clock set back', { wall: -HOUR, monotonic: 5, uptime: 1000 }, 5],
  ['a clock set forward', { wall: HOUR, monotonic: 5, uptime: 0 }, 5],
  ['sleep that stops the monotonic clock', { wall: HOUR, monotonic: 5, uptime: HOUR }, HOUR],
  ['sleep that does not', { wall: HOUR, monotonic: HOUR, uptime: HOUR }, HOUR],
  ['sleep and a clock set back', { wall: -HOUR, monotonic: 5, uptime: HOUR }, HOUR],
])('measures the time that has passed across %s', (_, after, expected) => {
  let times = { wall: 0, monotonic: 0, uptime: 0 };
  const elapsed = createElapsedClock({
    wall: () => 1e12 + times.wall,
    monotonic: () => 70 + times.monotonic,
    uptime: () => 9e6 + times.uptime,
  });
  const start = elapsed();
  times = after;
  expect([elapsed() - start, elapsed() - start]).toEqual([expected, expected]);
});

describe("setting the system's clock", () => {
  const now = () => Date.now();
  const setClock = (by: number) => vi.setSystemTime(Date.now() + by);
  beforeEach(() => void vi.useFakeTimers({ toFake: ['Date', 'performance'] }));
  afterEach(() => void vi.useRealTimers());

  it.each([-HOUR, HOUR])('by %i ms neither extends nor lifts a rate limit', (jump) => {
    const guard = rateLimitGuard();
    const input = {
      call: { caller: { name: 'one' }, server: 'a', tool: 'echo' },
      server: { guards: { rateLimits: [{ calls: 1, per: 2000, mode: 'deny' }] } },
    } as unknown as GuardInput;
    guard.onCallAllowed!(input);
    setClock(jump);
    vi.advanceTimersByTime(500);
    expect(guard.checkCall!(input)[0]?.text).toContain('Try again in 2 seconds.');
    vi.advanceTimersByTime(1501);
    expect(guard.checkCall!(input)).toEqual([]);
  });

  function grantFor15Minutes(database = temporaryDatabase()) {
    const grants = new GrantStore(database, now);
    const decision = { time: new Date().toISOString() } as StandingGrant['decision'];
    const call = { server: 'a', method: 'tools/call', tool: 'echo', project: null };
    const expiresAt = now() + 15 * MINUTE;
    grants.add({ id: 'g', agent: 'one', agentVerified: true, ...call, expiresAt, decision });
    return grants;
  }

  it('back does not extend a grant', () => {
    const grants = grantFor15Minutes();
    setClock(-HOUR);
    vi.advanceTimersByTime(14 * MINUTE);
    expect(grants.list()).toHaveLength(1);
    vi.advanceTimersByTime(2 * MINUTE);
    expect(grants.list()).toEqual([]);
  });

  it('back ends a timed grant at a restart, and for good', () => {
    const database = temporaryDatabase();
    grantFor15Minutes(database);
    setClock(-HOUR);
    expect(new GrantStore(database, now).list()).toEqual([]);
    vi.advanceTimersByTime(HOUR);
    expect(new GrantStore(database, now).list()).toEqual([]);
  });

  it("back does not revive an agent's token, and forward ends it only until that is undone", () => {
    const tokens = new AgentTokenStore(temporaryDatabase(), { now });
    const [used, unused] = ['used', 'unused'].map(
      (name) => tokens.add(name, { expiresInMs: 10 * MINUTE }).token,
    );
    setClock(HOUR);
    expect(tokens.authenticate(used!)).toBeUndefined();
    setClock(-HOUR);
    expect(tokens.authenticate(used!)).toBeDefined();
    vi.advanceTimersByTime(11 * MINUTE);
    setClock(-HOUR);
    expect(tokens.authenticate(used!)).toBeUndefined();
    expect(tokens.authenticate(unused!)).toBeUndefined();
  });

  it("back extends neither a sign-in's ticket nor a window's link", () => {
    const [tickets, keys] = [new ExpiringStore<number>(MINUTE), new ControlApiKeys('key', now)];
    const [ticket, code] = [tickets.issue(1), keys.issueCode()];
    setClock(-HOUR);
    expect(tickets.find(ticket)).toBe(1);
    vi.advanceTimersByTime(3 * MINUTE);
    expect([tickets.find(ticket), keys.redeem(code)]).toEqual([undefined, undefined]);
  });
});
