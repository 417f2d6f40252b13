import { expect, it } from 'vitest';
import { temporaryDatabase } from '../../../../test/support/database.js';
import { FlowTracker } from './flow-history.js';

const HOUR_MS = 3_600_000;

it('keeps reads when the clock is set forward, and ages stored ones by their dates', () => {
  const database = temporaryDatabase();
  let now = Date.now();
  const windowMs = () => HOUR_MS;
  const open = () => new FlowTracker(database, windowMs, () => now);
  const flows = open();
  for (const label of ['private', 'untrusted'] as const) {
    flows.note('coder', { server: 'up', name: 'read', label, excerpt: '{}' });
  }

  now += 2 * HOUR_MS;
  expect(flows.recentReads('coder')).toMatchObject([{ label: 'private' }, { label: 'untrusted' }]);
  flows.close();
  const restarted = open();
  expect(restarted.list()).toEqual([]);
  restarted.close();
});
