import type { z } from 'zod';
import { claimOf } from '../claims.js';
import { listMatcher } from '../matchers.js';
import type { Check } from './criterion.js';
import { identityCheck } from './identity.js';

export function claim(name: string): z.ZodType<Check> {
  return listMatcher.transform((test) =>
    identityCheck('claim', ({ claims }) => test(asList(claimOf(claims, name)))),
  );
}

function asList(value: unknown): string[] {
  return [value ?? []]
    .flat()
    .map((item) => (typeof item === 'string' ? item : JSON.stringify(item)));
}
