import { z } from 'zod';
import type { CriterionCheck } from './criterion.js';

/** PPL ignores the value of such a criterion, so there `accept: false` accepts. */
export const criterionFlagSchema = z.unknown().refine((value) => !isNegative(value), {
  error: 'This criterion cannot be switched off. Write true, and put it under "not" to negate it.',
});

export const acceptCriterion = criterionFlagSchema.transform((): CriterionCheck => ({
  matches: () => true,
  reason: () => 'accept',
}));

export const rejectCriterion = criterionFlagSchema.transform((): CriterionCheck => ({
  matches: () => false,
  reason: () => 'reject',
}));

function isNegative(value: unknown): boolean {
  return typeof value === 'string'
    ? /^(false|no|off)$/i.test(value)
    : value === false || value === 0;
}
