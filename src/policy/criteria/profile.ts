import { UNKNOWN_FACT } from '../facts.js';
import { listMatcher } from '../matchers.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

export const profileCriterion = listMatcher.transform((test): CriterionCheck => ({
  needs: 'profiles',
  matches: ({ profiles = [] }) => (profiles === UNKNOWN_FACT ? undefined : test(profiles)),
  reason: reasonCodes('profile'),
}));
