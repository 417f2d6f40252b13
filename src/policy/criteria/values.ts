/** Criteria on one value of a call, which take every operator that an argument does. */
import type { z } from 'zod';
import { explainBudgetExceeded } from '../budget.js';
import type { PolicyFacts } from '../facts.js';
import { valueMatcher } from '../value-matcher.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

export const mcpResourceCriterion = criterionOn('mcp-resource', ({ resource }) => resource, true);
export const mcpPromptCriterion = criterionOn('mcp-prompt', ({ prompt }) => prompt);
export const projectCriterion = criterionOn('project', (facts) => facts.project);

function criterionOn(
  code: string,
  read: (facts: PolicyFacts) => unknown,
  isUri = false,
): z.ZodType<CriterionCheck> {
  return valueMatcher.transform((test): CriterionCheck => ({
    matches: (facts, inDoubt) => test(read(facts), facts, inDoubt, isUri),
    reason: reasonCodes(code),
    whyIndeterminate: explainBudgetExceeded,
    warnings: () => [...test.warnings],
  }));
}
