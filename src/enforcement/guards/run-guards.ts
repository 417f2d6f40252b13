/** Runs every guard of the table at each point of a call's life. */
import { isObject } from '../../platform/json/values.js';
import type { CallContext } from '../call-context.js';
import type { Call, CallResult } from '../call.js';
import {
  DenialError,
  denyWithoutRule,
  withReasons,
  type AuthorizationDecision,
} from '../denial.js';
import type { Enforcement } from '../enforcement.js';
import { isToolAlwaysDenied } from '../policy-evaluator.js';
import { requireServer } from '../require-server.js';
import type { ToolAnnotations, ToolLookup } from '../tool-lookup.js';
import type { GuardFinding, Redaction } from './finding.js';
import type { DeclaredClientCapabilities } from './pins/pin-registry.js';

export async function prepareGuards(
  call: Call,
  { config, guards }: Enforcement,
  tools: ToolLookup,
): Promise<void> {
  const input = { call, server: requireServer(config, call.server), tools };
  for (const guard of guards) {
    await guard.prepareCall?.(input);
  }
}

/** Throws if a guard denies the call. Otherwise adds the guards' findings to the decision. */
export function checkGuards(
  call: Call,
  { config, guards }: Enforcement,
  tools: ToolLookup | undefined,
  decision: AuthorizationDecision,
): AuthorizationDecision {
  const input = { call, server: requireServer(config, call.server), tools };
  const findings = guards.flatMap((guard) => guard.checkCall?.(input) ?? []);
  if (findings.some(({ mode }) => mode === 'deny')) {
    throw deniedByGuards(decision, findings, call, 'was refused');
  }
  return findings.length > 0 ? withFindings(decision, findings) : decision;
}

export function tellGuardsCallAllowed(call: Call, { config, guards }: Enforcement): void {
  const input = { call, server: requireServer(config, call.server) };
  guards.forEach((guard) => guard.onCallAllowed?.(input));
}

/** Records what the guards find in a result, and throws if one of them withholds it. */
export async function checkResultWithGuards(
  { call, annotations }: { call: Call; annotations?: ToolAnnotations },
  { enforcement, auditor }: CallContext,
  result: CallResult,
): Promise<Redaction[]> {
  const server = requireServer(enforcement.config, call.server);
  const redactions: Redaction[] = [];
  for (const guard of enforcement.guards) {
    for (const finding of guard.checkResult?.({ call, server, annotations }, result) ?? []) {
      await auditor.foundInResult(call, finding);
      if (finding.mode === 'deny') {
        throw deniedByGuards(
          denyWithoutRule(),
          [finding],
          call,
          'ran, and its result was withheld',
        );
      }
      redactions.push(...(finding.redaction ? [finding.redaction] : []));
    }
  }
  return redactions;
}

/** Tells which of a server's tools the agent is shown: not those that a guard or the rules hide. */
export function visibleToolFilter(
  list: Call,
  context: CallContext,
  clientCapabilities: DeclaredClientCapabilities,
  listed: readonly unknown[],
): (tool: unknown) => boolean {
  const { config, guards } = context.enforcement;
  const input = { call: list, server: requireServer(config, list.server), clientCapabilities };
  const tools = listed.filter(isObject);
  // Each guard sees the whole list, also for a caller that is shown everything.
  const kept = guards.map((guard) => new Set(guard.filterTools?.(input, tools) ?? tools));
  return (tool) =>
    list.caller.seesAllTools === true ||
    ((!isObject(tool) || kept.every((each) => each.has(tool))) &&
      !isToolAlwaysDenied(tool, list, context));
}

export function areInstructionsVisible(
  handshake: Call,
  { config, guards }: Enforcement,
  clientCapabilities: DeclaredClientCapabilities,
  text: string,
): boolean {
  const server = requireServer(config, handshake.server);
  const input = { call: handshake, server, clientCapabilities };
  const answers = guards.map((guard) => guard.allowsInstructions?.(input, text));
  return handshake.caller.seesAllTools === true || !answers.includes(false);
}

function withFindings(
  decision: AuthorizationDecision,
  findings: readonly GuardFinding[],
): AuthorizationDecision {
  return { ...withReasons(decision, ...findings.map(({ code }) => code)), findings };
}

function deniedByGuards(
  decision: AuthorizationDecision,
  findings: readonly GuardFinding[],
  call: Call,
  fate: string,
): DenialError {
  const denying = findings.filter(({ mode }) => mode === 'deny');
  const guards = [...new Set(denying.map(({ guard }) => `guards.${guard}`))].join(' and ');
  const predicate = `${fate} by ${guards}. ${denying.map(({ text }) => text).join(' ')}`;
  return new DenialError('denied-by-guard', withFindings(decision, findings), call, predicate);
}
