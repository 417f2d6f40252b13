import type { WorkBudget } from './budget.js';
import type { Directory } from './directory/graph.js';

/** The person on whose behalf the agents act. */
export interface PolicyIdentity {
  readonly email?: string;
  readonly user?: string;
  readonly groups: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  /** Set when a provider gave the claims. A claim that is absent then leaves a rule in doubt. */
  readonly fromProvider?: {
    /** The name of the claim behind `groups`, if the provider did not send it. */
    readonly missingGroupsClaim?: string;
    /** The claims that count as empty lists when they are absent. */
    readonly assumedEmpty?: readonly string[];
  };
  /** Set when it could be anyone. Never for a live call. */
  readonly isUnknown?: true;
}

export const UNKNOWN_IDENTITY: PolicyIdentity = { groups: [], claims: {}, isUnknown: true };

/** Stands for a fact, or a part of the arguments, that is not known. A live call has none. */
export const UNKNOWN_FACT = Symbol('unknown');
export type MaybeUnknown<Fact> = Fact | typeof UNKNOWN_FACT;

/** The facts that take work to gather or to keep, and are only for a policy that reads them. */
export type OnDemandFact = 'annotations' | 'profiles' | 'time' | 'directory';

/** All that the rules may know about one message. */
export interface PolicyFacts {
  readonly server: string;
  readonly method: string;
  readonly isNotification?: boolean;
  /** The server's own name for the tool of a `tools/call`. */
  readonly tool?: string;
  /** What the server says of that tool. */
  readonly annotations?: MaybeUnknown<Readonly<Record<string, unknown>>>;
  /** Those of a tool or a prompt. */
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
  /** Every real place that a path may lead to, with `/` between parts; nothing if there is doubt. */
  readonly locate?: (path: string) => readonly string[] | undefined;
  /** Shared by all the rules that judge one message. `decide` makes one if it is absent. */
  readonly budget?: WorkBudget;
}

const BY_URI = new Set(['resources/read', 'resources/subscribe']);

/** The facts that a message's own parameters hold. */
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
