import type { z } from 'zod';
import { claimOf } from '../claims.js';
import { listMatcher } from '../matchers.js';
import type { Check } from './criterion.js';
import { identityCheck, missingClaim, needs } from './identity.js';

export function claim(name: string): z.ZodType<Check> {
  return listMatcher.transform((test): Check => ({
    ...identityCheck('claim', ({ claims, fromProvider }) => {
      const value = claimOf(claims, name) ?? undefined;
      if (value !== undefined || !fromProvider) {
        return test(asList(value));
      }
      const isEmpty = fromProvider.assumedEmpty?.some((other) => isSameClaim(name, other));
      return isEmpty ? test([]) : missingClaim(name);
    }),
    warnings: needs(
      `claims.${name}`,
      ({ claims }) => claimOf(claims, name) !== undefined || test([]),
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
