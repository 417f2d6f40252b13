import { expect, it } from 'vitest';
import type { DecisionQuery } from './adapter.js';
import { DecisionCache } from './decision-services.js';

const YES = { isAllowed: true };
const NO = { isAllowed: false };
const query: DecisionQuery = {
  subject: 'dev@example.com',
  identity: { groups: [], claims: {} },
  agent: 'coder',
  isAgentVerified: false,
  server: 'up',
  from: 'agent',
  method: 'tools/call',
};

it('keeps an answer for its lifetime, and not when the clock is set back', () => {
  const cache = new DecisionCache(5000);
  cache.keep(query, YES, 10_000);
  const found = [10_000, 14_999, 15_000, 9999].map((now) => cache.find(query, now));
  expect(found).toEqual([YES, YES, undefined, undefined]);
});

it('does not bring back a yes over a later no when a clock that was set back catches up', () => {
  const cache = new DecisionCache(5000);
  cache.keep(query, YES, 10_000);
  expect(cache.find(query, 8000)).toBeUndefined();
  cache.keep(query, NO, 8000);
  expect(cache.find(query, 10_000)).toEqual(NO);
});

it('does not let a slow yes replace a later no', () => {
  const cache = new DecisionCache(5000);
  cache.keep(query, NO, 2000);
  cache.keep(query, YES, 1000);
  expect(cache.find(query, 3000)).toEqual(NO);
});

it('forgets the oldest of more than a thousand', () => {
  const cache = new DecisionCache(5000);
  const numbered = (index: number): DecisionQuery => ({ ...query, arguments: `[${index}]` });
  for (let index = 0; index <= 1000; index += 1) {
    cache.keep(numbered(index), YES, 0);
  }
  const found = [0, 1, 1000].map((index) => cache.find(numbered(index), 0));
  expect(found).toEqual([undefined, YES, YES]);
});
