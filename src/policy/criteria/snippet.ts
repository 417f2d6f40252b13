import { z } from 'zod';
import type { CriterionCheck } from './criterion.js';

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
