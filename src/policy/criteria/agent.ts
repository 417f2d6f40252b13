import { stringMatcher } from '../matchers.js';
import type { Check } from './criterion.js';

export const agent = stringMatcher.transform(({ test, only }): Check => ({
  matches: (facts) => test(facts.agent),
  reason: (_, matched) => (matched ? 'agent-ok' : 'agent-unauthorized'),
  only,
}));
