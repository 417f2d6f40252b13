import type { z } from 'zod';
import type { PolicyFacts, PolicyIdentity, OnDemandFact } from '../facts.js';
import type { Tristate } from '../tristate.js';

/** The rest of the config, against which a rule can be seen to be a mistake. */
export interface LintContext {
  /** The servers that the rule applies to. */
  readonly servers: readonly string[];
  /** With a `provider`, nothing is known of the person until they sign in. */
  readonly identity: PolicyIdentity & { readonly provider?: object };
  /** The tools of each server that has been asked for them. */
  readonly catalogs?: ToolsByServer;
  /** The tools that the rule applies to, of those of its servers whose tools are known. */
  readonly tools?: readonly ToolSignature[];
}

export interface ToolSignature {
  readonly name: string;
  /** The type of each argument by its name, if the tool's schema lists them. */
  readonly parameters?: Readonly<Record<string, string | null>>;
}

export type ToolsByServer = ReadonlyMap<string, readonly ToolSignature[]>;

/** One use of a criterion, ready to run. */
export interface CriterionCheck {
  readonly matches: (facts: PolicyFacts, inDoubt: boolean) => Tristate;
  readonly reason: (facts: PolicyFacts, matched: boolean) => string;
  /** A fact that takes work to gather, and is gathered only for a policy that reads it. */
  readonly needs?: OnDemandFact | readonly OnDemandFact[];
  /** What it tests, where its key and value would not say. */
  readonly description?: string;
  /** Why it cannot judge these facts, if it cannot and knows why. */
  readonly whyIndeterminate?: (facts: PolicyFacts) => string | undefined;
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
  readonly warnings?: (surroundings: LintContext) => string[];
}

/** Reads what follows the colon. For a key such as `claim/NAME` it is given the name. */
export type Criterion = z.ZodType<CriterionCheck> | ((name: string) => z.ZodType<CriterionCheck>);

/** The usual pair of reason codes. */
export function reasonCodes(name: string): CriterionCheck['reason'] {
  const [ok, unauthorized] = [`${name}-ok`, `${name}-unauthorized`];
  return (_, matched) => (matched ? ok : unauthorized);
}

/** The tools of the servers that a rule applies to, if those of at least one are known. */
export function knownToolsOf({ servers, catalogs }: LintContext): ToolSignature[] | undefined {
  const isKnown = servers.some((server) => catalogs?.has(server));
  return isKnown ? servers.flatMap((server) => catalogs?.get(server) ?? []) : undefined;
}
