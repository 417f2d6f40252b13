import { z } from 'zod';
import { explainBudgetExceeded } from '../budget.js';
import { UNKNOWN_FACT, type PolicyFacts } from '../facts.js';
import { listMatcher, stringMatcher } from '../matchers.js';
import { valueMatcher } from '../value-matcher.js';
import { reasonCodes, type CriterionCheck } from './criterion.js';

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

export const agentCriterion = stringMatcher.transform(
  ({ testNormalized: fits, only }): CriterionCheck => ({
    matches: (facts, inDoubt) => fits(facts.agent, inDoubt),
    reason: reasonCodes('agent'),
    only,
  }),
);

export const profileCriterion = listMatcher.transform((test): CriterionCheck => ({
  needs: 'profiles',
  matches: ({ profiles = [] }) => (profiles === UNKNOWN_FACT ? undefined : test(profiles)),
  reason: reasonCodes('profile'),
}));

/** A reference. Linking replaces it, and a config with one that it cannot replace does not load. */
export const snippetCriterion = z
  .string()
  .regex(/^[^@]+(@\d+)?$/, {
    error: "Expected a snippet's name, as in office-hours or office-hours@2.",
  })
  .transform((): CriterionCheck => ({
    matches: (_, inDoubt) => inDoubt,
    reason: () => 'snippet-unresolved',
  }));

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
