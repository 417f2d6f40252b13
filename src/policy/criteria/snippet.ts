import { z } from 'zod';
import type { Check } from './criterion.js';

/** A reference. Linking replaces it, and a config with one that it cannot replace does not load. */
export const snippet = z
  .string()
  .regex(/^[^@]+(@\d+)?$/, {
    error: "Expected a snippet's name, as in office-hours or office-hours@2.",
  })
  .transform((): Check => ({
    matches: (_, inDoubt) => inDoubt,
    reason: () => 'snippet-unresolved',
  }));
