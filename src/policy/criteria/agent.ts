import { stringMatcher } from '../matchers.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

export const agentCriterion = stringMatcher.transform(
  ({ testNormalized: fits, only }): CriterionCheck => ({
    matches: (facts, inDoubt) => fits(facts.agent, inDoubt),
    reason: reasonCodes('agent'),
    only,
  }),
);
