import type { z } from 'zod';
import type { Facts, Identity, Need } from '../facts.js';

/** The rest of the config, against which a rule can be seen to be a mistake. */
export interface Surroundings {
  /** The servers that the rule applies to. */
  readonly servers: readonly string[];
  readonly identity: Identity;
}

/** One use of a criterion, ready to run. */
export interface Check {
  readonly matches: (facts: Facts) => boolean;
  readonly reason: (facts: Facts, matched: boolean) => string;
  /** A fact that takes work to gather, and is gathered only for a policy that reads it. */
  readonly needs?: Need;
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
  readonly warnings?: (surroundings: Surroundings) => string[];
}

/** Reads what follows the colon. For a key such as `claim/NAME` it is given the name. */
export type Criterion = z.ZodType<Check> | ((name: string) => z.ZodType<Check>);
