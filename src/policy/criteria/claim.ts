import type { z } from 'zod';
import { claimValueOf } from '../claims.js';
import { listMatcher } from '../matchers.js';
import type { CriterionCheck } from './criterion.js';
import { identityCheck, missingClaim, warnIfIdentityLacks } from './identity.js';

export function claimCriterion(name: string): z.ZodType<CriterionCheck> {
  return listMatcher.transform((test): CriterionCheck => ({
    ...identityCheck('claim', ({ claims, fromProvider }) => {
      const value = claimValueOf(claims, name) ?? undefined;
      if (value !== undefined || !fromProvider) {
        return test(asList(value));
      }
      const isEmpty = fromProvider.assumedEmpty?.some((other) => isSameClaim(name, other));
      return isEmpty ? test([]) : missingClaim(name);
    }),
    warnings: warnIfIdentityLacks(
      `claims.${name}`,
      ({ claims }) => claimValueOf(claims, name) !== undefined || test([]),
    ),
  }));
}

/** A rule may part the steps of a nested claim with dots or with slashes. */
function isSameClaim(one: string, other: string): boolean {
  return one.replaceAll('/', '.') === other.replaceAll('/', '.');
}

function asList(value: unknown): string[] {
  return [value ?? []]
    .flat()
    .map((item) => (typeof item === 'string' ? item : JSON.stringify(item)));
}
