import { expect, it } from 'vitest';
import { call, temporaryLog } from '../../../test/support/database.js';
import { chartAuditSearch, ActivityTimeline } from './timeline.js';

const HOUR = 3_600_000;

it.each([1, 50, 24 * 40, 24 * 365 * 50])(
  'keeps every count, with no gaps, over %i hours',
  (hours) => {
    const timeline = new ActivityTimeline();
    for (let index = 1000; index > 0; index -= 1) {
      const decision = index % 4 === 0 ? 'deny' : 'allow';
      timeline.add({ time: (index * hours * HOUR) / 1000, kind: 'call', decision });
    }
    const { bucketMs, buckets } = timeline.chart();
    const starts = buckets.map(({ time }) => Date.parse(time));
    expect(buckets.length).toBeLessThanOrEqual(72);
    expect(starts).toEqual(starts.map((_, index) => starts[0] + index * bucketMs));
    expect(buckets.reduce((sum, { allowed }) => sum + allowed, 0)).toBe(750);
    expect(buckets.reduce((sum, { refused }) => sum + refused, 0)).toBe(250);
  },
);

it('counts only calls and refusals, and says when it left older matches out', async () => {
  let now = 0;
  const { database, log } = temporaryLog({ now: () => now });
  await log.append(call());
  now = 100 * HOUR;
  await log.append({ kind: 'config', decision: 'deny' });
  await log.append({ kind: 'handshake', decision: 'allow' });
  await log.append({ kind: 'handshake', decision: 'deny' });

  expect(chartAuditSearch(database, {}, now, 4).isPartial).toBe(false);
  expect(chartAuditSearch(database, { since: 0 }, now, 3)).toMatchObject({
    isPartial: true,
    buckets: [{ time: new Date(now).toISOString(), allowed: 0, refused: 1 }],
  });
});
