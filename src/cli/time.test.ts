import { expect, it } from 'vitest';
import { formatLocalTime, parseTimeOrAge } from './time.js';

const NOW = Date.UTC(2026, 2, 10);

it.each([
  ['15m', NOW - 15 * 60_000],
  ['1.5d', NOW - 36 * 3_600_000],
  ['14500000w', 0],
  ['2026-03-01T14:30:05.250Z', Date.UTC(2026, 2, 1, 14, 30, 5, 250)],
  ['2026-03-01T14:30+02:00', Date.UTC(2026, 2, 1, 12, 30)],
  ['2026-03-01T14:30', new Date(2026, 2, 1, 14, 30).getTime()],
  [formatLocalTime(NOW), NOW],
])('reads %s', (text, expected) => {
  expect(parseTimeOrAge(text, 'start', NOW)).toBe(expected);
});

it('takes a date alone for the whole local day', () => {
  expect(parseTimeOrAge('2026-03-01', 'start', NOW)).toBe(new Date(2026, 2, 1).getTime());
  expect(parseTimeOrAge('2026-03-01', 'end', NOW)).toBe(new Date(2026, 2, 2).getTime() - 1);
});

const IMPOSSIBLE = ['2026-02-30', '2026-13-01', '2026-03-01T25:00'];

it.each(['', '15', '-1d', '1y', 'March 1', ...IMPOSSIBLE])('refuses %j', (text) => {
  expect(parseTimeOrAge(text, 'start', NOW)).toBeUndefined();
});
