import { UNKNOWN } from '../facts.js';
import { listMatcher } from '../matchers.js';
import { codes, type Check } from './criterion.js';

export const profile = listMatcher.transform((test): Check => ({
  needs: 'profiles',
  matches: ({ profiles = [] }) => (profiles === UNKNOWN ? undefined : test(profiles)),
  reason: codes('profile'),
}));
