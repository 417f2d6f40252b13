import type { ServerConfig } from '../../config/schema.js';
import type { JsonObject } from '../../platform/json/values.js';
import type { Call, CallResult } from '../call.js';
import type { ToolAnnotations, ToolLookup } from '../tool-lookup.js';
import type { GuardFinding } from './finding.js';
import type { DeclaredClientCapabilities } from './pins/pin-registry.js';

/**
 * A check that a rule cannot express. A guard only restricts: it never lets through what the rules
 * deny. It implements the methods that it needs, and gets one line in `table.ts`.
 */
export interface Guard {
  /** Before `checkCall` on a tool call: fetches the definitions, if the guard will read them. */
  prepareCall?(input: GuardInput & { readonly tools: ToolLookup }): Promise<unknown> | undefined;
  /** What the guard has against a call. It cannot wait, so its answer still holds when the call leaves. */
  checkCall?(input: GuardInput & { readonly tools?: ToolLookup }): GuardFinding[];
  /** Told of each call that has passed every check. */
  onCallAllowed?(input: GuardInput): void;
  /** What the guard has against a result for the agent. It runs only if no earlier guard denied. */
  checkResult?(
    input: GuardInput & { readonly annotations?: ToolAnnotations },
    result: CallResult,
  ): GuardFinding[];
  /** Those of a server's tools that the agent may be shown. */
  filterTools?(input: ListGuardInput, tools: readonly JsonObject[]): readonly JsonObject[];
  /** Whether the agent may be shown a server's instructions. The text is empty if there are none. */
  allowsInstructions?(input: ListGuardInput, text: string): boolean;
}

export interface GuardInput {
  readonly call: Call;
  /** The settings of the call's server, with the mode of each guard. */
  readonly server: ServerConfig;
}

interface ListGuardInput extends GuardInput {
  readonly clientCapabilities: DeclaredClientCapabilities;
}
