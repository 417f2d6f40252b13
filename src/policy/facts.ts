import type { WorkBudget } from './budget.js';
import type { Directory } from './directory/graph.js';

/** The user on whose behalf the agents act. */
export interface PolicyIdentity {
  readonly email?: string;
  readonly user?: string;
  readonly groups: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  /** Set if an identity provider gave the claims. An absent claim is then indeterminate. */
  readonly fromProvider?: {
    /** The name of the claim behind `groups`, if the provider did not send it. */
    readonly missingGroupsClaim?: string;
    /** The claims that count as empty lists when they are absent. */
    readonly assumedEmpty?: readonly string[];
  };
  /** Set if the user is not known, as in some replays. Never set for a live call. */
  readonly isUnknown?: true;
}

export const ANONYMOUS_IDENTITY: PolicyIdentity = { groups: [], claims: {} };
export const UNKNOWN_IDENTITY: PolicyIdentity = { ...ANONYMOUS_IDENTITY, isUnknown: true };

/** Stands for a fact, or a part of the arguments, that is not known, as in a replay. */
export const UNKNOWN_FACT = Symbol('unknown');
export type MaybeUnknown<Fact> = Fact | typeof UNKNOWN_FACT;

/** The facts that are costly to gather or record, and are provided only if a policy reads them. */
export type OnDemandPolicyFact = 'annotations' | 'profiles' | 'time' | 'directory';

/** Everything that the rules can read about one message. */
export interface PolicyFacts {
  readonly server: string;
  readonly method: string;
  readonly isNotification?: boolean;
  /** The server's own name for the tool of a `tools/call`. */
  readonly tool?: string;
  /** The annotations that the server lists for that tool. */
  readonly annotations?: MaybeUnknown<Readonly<Record<string, unknown>>>;
  /** The arguments of a tool or a prompt. */
  readonly arguments?: unknown;
  readonly prompt?: unknown;
  readonly resource?: unknown;
  readonly agent: string;
  readonly project?: string;
  readonly identity: PolicyIdentity;
  /** The URLs of the profiles in force. */
  readonly profiles?: MaybeUnknown<readonly string[]>;
  /** Milliseconds since the epoch. Not known when absent. */
  readonly time?: number;
  readonly directory?: MaybeUnknown<Directory>;
  /** Every real path that `path` may refer to, with `/` separators. Undefined if that is unclear. */
  readonly locate?: (path: string) => readonly string[] | undefined;
  /** Shared by all the rules for one message. `evaluatePolicy` creates one if it is absent. */
  readonly budget?: WorkBudget;
}

const BY_URI = new Set(['resources/read', 'resources/subscribe']);

/** The facts that come from a message's parameters. */
export function factsOfMessage(
  method: string,
  params: Readonly<Record<string, unknown>>,
): Pick<PolicyFacts, 'method' | 'tool' | 'arguments' | 'prompt' | 'resource'> {
  if (method === 'tools/call') {
    const tool = typeof params.name === 'string' ? params.name : undefined;
    return { method, tool, arguments: params.arguments };
  }
  if (method === 'prompts/get') {
    return { method, prompt: params.name ?? null, arguments: params.arguments };
  }
  return BY_URI.has(method) ? { method, resource: params.uri ?? null } : { method };
}
