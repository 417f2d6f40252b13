import type { z } from 'zod';
import type { Facts, Identity, Need } from '../facts.js';
import type { Truth } from '../truth.js';

/** The rest of the config, against which a rule can be seen to be a mistake. */
export interface Surroundings {
  /** The servers that the rule applies to. */
  readonly servers: readonly string[];
  /** With a `provider`, nothing is known of the person until they sign in. */
  readonly identity: Identity & { readonly provider?: object };
  /** The tools of each server that has been asked for them. */
  readonly catalogs?: Catalogs;
  /** The tools that the rule applies to, of those of its servers whose tools are known. */
  readonly tools?: readonly ToolOutline[];
}

export interface ToolOutline {
  readonly name: string;
  /** The type of each argument by its name, if the tool's schema lists them. */
  readonly parameters?: Readonly<Record<string, string | null>>;
}

export type Catalogs = ReadonlyMap<string, readonly ToolOutline[]>;

/** One use of a criterion, ready to run. */
export interface Check {
  readonly matches: (facts: Facts, inDoubt: boolean) => Truth;
  readonly reason: (facts: Facts, matched: boolean) => string;
  /** A fact that takes work to gather, and is gathered only for a policy that reads it. */
  readonly needs?: Need | readonly Need[];
  /** What it tests, where its key and value would not say. */
  readonly words?: string;
  /** Why it cannot judge these facts, if it cannot and knows why. */
  readonly doubt?: (facts: Facts) => string | undefined;
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
  readonly warnings?: (surroundings: Surroundings) => string[];
}

/** Reads what follows the colon. For a key such as `claim/NAME` it is given the name. */
export type Criterion = z.ZodType<Check> | ((name: string) => z.ZodType<Check>);

/** The usual pair of reason codes. */
export function codes(name: string): Check['reason'] {
  const [ok, unauthorized] = [`${name}-ok`, `${name}-unauthorized`];
  return (_, matched) => (matched ? ok : unauthorized);
}

/** The tools of the servers that a rule applies to, if those of at least one are known. */
export function offeredTools({ servers, catalogs }: Surroundings): ToolOutline[] | undefined {
  const isKnown = servers.some((server) => catalogs?.has(server));
  return isKnown ? servers.flatMap((server) => catalogs?.get(server) ?? []) : undefined;
}
