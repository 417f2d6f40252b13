/** The criteria that compare one fact with a matcher, and the constant ones. */
import { z } from 'zod';
import { explainBudgetExceeded } from '../budget.js';
import { UNKNOWN_FACT, type PolicyFacts } from '../facts.js';
import { listMatcher, stringMatcher } from '../matchers.js';
import { valueMatcher } from '../value-matcher.js';
import { explainName, reasonCodePair, type Criterion, type CriterionCheck } from './criterion.js';

/** PPL ignores the value of a flag, so that `accept: false` accepts. Here that is an error. */
export const criterionFlagSchema = z.unknown().refine((value) => !isNegative(value), {
  error: 'This criterion cannot be switched off. Write true, and put it under "not" to negate it.',
});

export const alwaysTrueCriterion = criterionFlagSchema.transform((): CriterionCheck => ({
  matches: () => true,
  reason: () => 'accept',
}));

export const alwaysFalseCriterion = criterionFlagSchema.transform((): CriterionCheck => ({
  matches: () => false,
  reason: () => 'reject',
}));

function isNegative(value: unknown): boolean {
  return typeof value === 'string'
    ? /^(false|no|off)$/i.test(value)
    : value === false || value === 0;
}

export const agentCriterion = stringMatcher.transform((matcher): CriterionCheck => ({
  matches: (facts, inDoubt) => matcher.testNormalized(facts.agent, inDoubt),
  reason: reasonCodePair('agent'),
  explain: explainName('agent', matcher.testNormalized),
  only: matcher.only,
}));

export const profileCriterion = listMatcher.transform((test): CriterionCheck => ({
  needs: 'profiles',
  matches: ({ profiles = [] }) => (profiles === UNKNOWN_FACT ? undefined : test(profiles)),
  reason: reasonCodePair('profile'),
}));

/** A placeholder that `SnippetResolver` replaces. A config with an unknown snippet does not load. */
export const snippetCriterion = z
  .string()
  .regex(/^[^@]+(@\d+)?$/, {
    error: "Expected a snippet's name, as in office-hours or office-hours@2.",
  })
  .transform((): CriterionCheck => ({
    matches: (_, inDoubt) => inDoubt,
    reason: () => 'snippet-unresolved',
  }));

export const mcpResourceCriterion = valueCriterion('mcp-resource', 'resource');
export const mcpPromptCriterion = valueCriterion('mcp-prompt', 'prompt');
export const projectCriterion = valueCriterion('project', 'project');

/** A criterion on one fact that takes the same operators as `mcp_argument`. */
function valueCriterion(code: string, fact: keyof PolicyFacts): Criterion {
  return valueMatcher.transform((test): CriterionCheck => ({
    matches: (facts, inDoubt) => test(facts[fact], facts, inDoubt, fact === 'resource'),
    reason: reasonCodePair(code),
    explain: (facts, matched, mask) =>
      test.explain(`the ${fact}`, facts[fact], facts, matched, mask, fact === 'resource'),
    whyIndeterminate: explainBudgetExceeded,
    warnings: () => [...test.warnings],
  }));
}
