import type { z } from 'zod';
import type { OnDemandPolicyFact, PolicyFacts, PolicyIdentity } from '../facts.js';
import type { Tristate } from '../tristate.js';

/** The rest of the config, against which the linter checks a rule. */
export interface LintContext {
  /** The servers that the rule applies to. */
  readonly servers: readonly string[];
  /** With a `provider`, nothing is known about the user until they sign in. */
  readonly identity: PolicyIdentity & { readonly provider?: object };
  /** The tools of each server whose tools have been listed. */
  readonly catalogs?: ToolsByServer;
  /** The tools that the rule applies to, among those that are known. */
  readonly tools?: readonly ToolSignature[];
}

export interface ToolSignature {
  readonly name: string;
  /** The type of each argument by its name, if the tool's schema lists them. */
  readonly parameters?: Readonly<Record<string, string | null>>;
}

export type ToolsByServer = ReadonlyMap<string, readonly ToolSignature[]>;

/** A part of a sentence, such as `the tool is "write_file"`. */
export interface Clause {
  readonly text: string;
  /** Set if the text names a doubt, because of which the safer result was used. */
  readonly isInDoubt?: boolean;
  /** Set if the items of a list disagree, and the text names the one that decided beyond doubt. */
  readonly isDecidedByItem?: boolean;
}

export type MaskSecrets = (text: string) => string;

/** A criterion with its value, compiled. */
export interface CriterionCheck {
  readonly matches: (facts: PolicyFacts, inDoubt: boolean) => Tristate;
  readonly reason: (facts: PolicyFacts, matched: boolean) => string;
  /** Says which value gave the result `matched`, which must be that of `matches(facts, matched)`. */
  readonly explain?: (facts: PolicyFacts, matched: boolean, mask: MaskSecrets) => Clause;
  /** The facts that it reads and that are gathered only on demand. */
  readonly needs?: OnDemandPolicyFact | readonly OnDemandPolicyFact[];
  /** Replaces the description that is otherwise built from its key and value. */
  readonly description?: string;
  /** Explains to the user why it is indeterminate for these facts, if it is. */
  readonly whyIndeterminate?: (facts: PolicyFacts) => string | undefined;
  /** All the values that it matches, when it lists them. */
  readonly only?: readonly string[];
  readonly warnings?: (context: LintContext) => string[];
}

/** The schema of a criterion's value. For a key such as `claim/NAME`, it depends on the name. */
export type Criterion = z.ZodType<CriterionCheck> | ((name: string) => z.ZodType<CriterionCheck>);

/** Gives the reason code `NAME-ok` or `NAME-unauthorized`. */
export function reasonCodePair(name: string): CriterionCheck['reason'] {
  const [ok, unauthorized] = [`${name}-ok`, `${name}-unauthorized`];
  return (_, matched) => (matched ? ok : unauthorized);
}

/** Longer text is not quoted at all, because a secret is recognized only when it is read whole. */
export const MAX_QUOTABLE_LENGTH = 1024;
const MAX_QUOTED_LENGTH = 160;

/** Shows a value from an agent in a sentence: masked, bounded and on one line. */
export function quoteValue(value: unknown, mask: MaskSecrets): string {
  if (typeof value === 'object' && value !== null) {
    return Array.isArray(value) ? 'a list' : 'an object';
  }
  if (typeof value !== 'string') {
    return mask(String(value));
  }
  if (value.length > MAX_QUOTABLE_LENGTH) {
    return `a text of ${value.length} characters`;
  }
  const masked = mask(value);
  const isLong = masked.length > MAX_QUOTED_LENGTH;
  return JSON.stringify(isLong ? `${masked.slice(0, MAX_QUOTED_LENGTH)}…` : masked);
}

/** The `explain` of a criterion that compares one name. `test` is for a name that may be in doubt. */
export function explainName(
  fact: 'tool' | 'server' | 'method' | 'agent',
  test?: (name: string, inDoubt: boolean) => boolean,
): CriterionCheck['explain'] {
  return (facts, matched, mask) => {
    const name = facts[fact];
    if (name === undefined) {
      return { text: 'this is not a tool call' };
    }
    const text = `the ${fact} is ${quoteValue(name, mask)}`;
    const doubt =
      name.length > MAX_QUOTABLE_LENGTH
        ? 'is too long to compare'
        : 'matches in only one of its Unicode forms';
    return test?.(name, !matched) === !matched
      ? { text: `${text}, which ${doubt}`, isInDoubt: true }
      : { text };
  };
}

/** The tools of the servers that a rule applies to, if those of at least one are known. */
export function knownToolsOf({ servers, catalogs }: LintContext): ToolSignature[] | undefined {
  const isKnown = servers.some((server) => catalogs?.has(server));
  return isKnown ? servers.flatMap((server) => catalogs?.get(server) ?? []) : undefined;
}
