/** Criteria on one value of a call, which take every operator that an argument does. */
import type { z } from 'zod';
import { budgetDoubt } from '../budget.js';
import type { Facts } from '../facts.js';
import { valueMatcher } from '../value-matcher.js';
import { codes, type Check } from './criterion.js';

export const mcpResource = criterionOn('mcp-resource', ({ resource }) => resource, true);
export const mcpPrompt = criterionOn('mcp-prompt', ({ prompt }) => prompt);
export const project = criterionOn('project', (facts) => facts.project);

function criterionOn(
  code: string,
  read: (facts: Facts) => unknown,
  isUri = false,
): z.ZodType<Check> {
  return valueMatcher.transform((test): Check => ({
    matches: (facts, inDoubt) => test(read(facts), facts, inDoubt, isUri),
    reason: codes(code),
    doubt: budgetDoubt,
    warnings: () => [...test.warnings],
  }));
}
