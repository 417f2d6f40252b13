import { stringMatcher } from '../matchers.js';
import { codes, type Check } from './criterion.js';

export const agent = stringMatcher.transform(({ test, only }): Check => ({
  matches: (facts) => test(facts.agent),
  reason: codes('agent'),
  only,
}));
