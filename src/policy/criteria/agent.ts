import { stringMatcher } from '../matchers.js';
import { codes, type Check } from './criterion.js';

export const agent = stringMatcher.transform(({ fits, only }): Check => ({
  matches: (facts, inDoubt) => fits(facts.agent, inDoubt),
  reason: codes('agent'),
  only,
}));
