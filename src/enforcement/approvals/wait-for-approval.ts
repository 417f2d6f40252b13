/** The approval step of `authorize`: puts a call to the user, and waits for the answer. */
import { hash } from 'node:crypto';
import {
  jsonEntries,
  mapJsonStrings,
  toJsonObject,
  readJsonAt,
  canonicalJson,
} from '../../platform/json/json-text.js';
import { LARGE_MESSAGE_LENGTH, yieldToOtherCalls } from '../../platform/yield.js';
import { MANAGED_POLICY_REASON } from '../../policy/managed.js';
import { throwIfDisconnected, withCallAbortSignal, type CallContext } from '../call-context.js';
import { callArgumentsText, type Call, type CallResult } from '../call.js';
import {
  DenialError,
  deniedByKillSwitch,
  describeRules,
  DO_NOT_RETRY,
  explanationFor,
  withReasons,
  type AuthorizationDecision,
} from '../denial.js';
import type { GuardFinding } from '../guards/finding.js';
import { quoteName, type RefusalReason } from '../refusal.js';
import type { ApprovalDecision, ApprovalRequest, GrantScope } from './approval-request.js';
import type { ApprovalOutcome } from './inbox.js';

/** The keys of `_meta` that come with every call of an agent, and say nothing of what it does. */
const ROUTINE_META = /^(progressToken|claudecode\/toolUseId)$|^io\.modelcontextprotocol\//;

/** The user's yes, with the conditions under which it was given. */
export interface GivenApproval {
  readonly decision: ApprovalDecision;
  readonly conditions: string;
}

/** Whether a rule or a guard asks about the call, and `given` does not already answer that. */
export function needsApproval(
  context: CallContext,
  decision: AuthorizationDecision,
  given: GivenApproval | undefined,
): boolean {
  const isAsked = decision.decision === 'ask' || warningsOf(decision).length > 0;
  return isAsked && given?.conditions !== conditionsOf(context, decision);
}

/** Resolves only with a yes, from the user or from a standing grant. */
export async function waitForApproval(
  call: Call,
  context: CallContext,
  decision: AuthorizationDecision,
): Promise<GivenApproval> {
  const { approvals, config, killSwitch } = context.enforcement;
  const conditions = conditionsOf(context, decision);
  // Digesting a large call and masking it each take long, so other calls run before each.
  const isLarge = (call.paramsText?.length ?? 0) > LARGE_MESSAGE_LENGTH;
  if (isLarge) await yieldToOtherCalls();
  const digests = digestsOf(call, conditions);
  if (isLarge) await yieldToOtherCalls();
  killSwitch.check(call);
  const request = toApprovalRequest(call, context, decision, digests);
  const holdMs = config.current.approvals.hold_seconds * 1000;
  let explanation: string | undefined;
  const explain = (): string => (explanation ??= decision.explain?.() ?? '');
  const endHold = context.onHold?.();
  const outcome = await withCallAbortSignal(context, (signal) =>
    approvals.request(request, holdMs, signal, explain),
  ).finally(endHold);
  if (outcome.kind === 'decided' && outcome.decision.decision === 'allow') {
    return { decision: outcome.decision, conditions };
  }
  throwIfDisconnected(call, context, 'approval');
  throw denialFor(outcome, { ...decision, explanation: explain() }, call);
}

export function withApproval(
  decision: AuthorizationDecision,
  given: GivenApproval | undefined,
): AuthorizationDecision {
  if (!given) {
    return decision;
  }
  const reason = given.decision.grant === undefined ? 'approval-granted' : 'standing-grant';
  return { ...withReasons(decision, reason), approval: given.decision };
}

/** A server that needs input has the call repeated with the answers. That needs no second approval. */
export function preapproveFollowUpCall(
  { context, decision }: { context: CallContext; decision: AuthorizationDecision },
  { followUp }: CallResult,
): void {
  if (followUp && decision.approval && decision.approval.grant === undefined) {
    const digests = digestsOf(followUp, conditionsOf(context, decision));
    const request = toApprovalRequest(followUp, context, decision, digests);
    context.enforcement.approvals.inbox.allowFollowUp(request, decision.approval);
  }
}

/** Identifies what the user approved. If the server's settings or the guards' warnings change, we ask again. */
function conditionsOf(context: CallContext, decision: AuthorizationDecision): string {
  const warnings = warningsOf(decision).map(({ code }) => code);
  return JSON.stringify([context.serverFingerprint?.(), warnings, mayRemember(context, decision)]);
}

function warningsOf({ findings = [] }: AuthorizationDecision): GuardFinding[] {
  return findings.filter(({ mode }) => mode === 'ask');
}

function mayRemember({ enforcement }: CallContext, { reasons }: AuthorizationDecision): boolean {
  const { remember, remembersManaged } = enforcement.config.current.approvals;
  return remember && (remembersManaged || !reasons.includes(MANAGED_POLICY_REASON));
}

function scopeOf({ caller, server, method, tool }: Call): GrantScope {
  const { name: agent, isVerified: agentVerified, project = null } = caller;
  return { agent, agentVerified, project, server, method, tool: tool ?? null };
}

type Digests = Pick<ApprovalRequest, 'digest' | 'followUpDigest'>;

/** `_meta` is left out, because a repeat of the call has another progress token. */
function digestsOf(call: Call, conditions: string): Digests {
  const params = jsonEntries(call.paramsText).filter(([key]) => key !== '_meta');
  const answers = canonicalJson(toJsonObject(params.filter(([key]) => key === 'inputResponses')));
  const rest = canonicalJson(toJsonObject(params.filter(([key]) => key !== 'inputResponses')));
  const sender = JSON.stringify([scopeOf(call), call.from, conditions]);
  const followUpDigest = hash('sha256', sender + rest);
  return { followUpDigest, digest: hash('sha256', followUpDigest + answers) };
}

function toApprovalRequest(
  call: Call,
  context: CallContext,
  decision: AuthorizationDecision,
  digests: Digests,
): ApprovalRequest {
  const { redactor } = context.enforcement;
  const scope = scopeOf(call);
  const { agent, method, tool } = scope;
  const show = (json: string | undefined): string | null =>
    json === undefined ? null : mapJsonStrings(json, redactor.narrowMasker());
  return {
    ...scope,
    agent: redactor.mask(agent),
    method: redactor.mask(method),
    tool: tool && redactor.mask(tool),
    from: call.from,
    rules: decision.decision === 'ask' ? decision.rules : [],
    findings: warningsOf(decision),
    mayBeRemembered: mayRemember(context, decision),
    arguments: show(callArgumentsText(call)),
    otherParams: show(otherParamsOf(call)),
    ...digests,
  };
}

/** What a tool call holds beside its name and arguments. The user must see that too. */
function otherParamsOf({ tool, paramsText = '{}' }: Call): string | undefined {
  if (tool === undefined) {
    return undefined;
  }
  const others = jsonEntries(paramsText).filter(
    ([key]) => !['name', 'arguments', '_meta'].includes(key),
  );
  const meta = jsonEntries(readJsonAt(paramsText, ['_meta'])).filter(
    ([key]) => !ROUTINE_META.test(key),
  );
  if (meta.length > 0) {
    others.push(['_meta', toJsonObject(meta)]);
  }
  return others.length > 0 ? toJsonObject(others) : undefined;
}

function denialFor(
  outcome: ApprovalOutcome,
  decision: AuthorizationDecision,
  call: Call,
): DenialError {
  const deny = (
    reason: RefusalReason,
    predicate: string,
    approval?: ApprovalDecision,
  ): DenialError =>
    new DenialError(reason, { ...withReasons(decision, reason), approval }, call, predicate);
  switch (outcome.kind) {
    case 'decided': {
      const { note } = outcome.decision;
      const said = note ? ` Their note: ${JSON.stringify(note)}` : '';
      const predicate = `was denied by the user. ${DO_NOT_RETRY}${said}`;
      return deny('approval-denied', predicate, outcome.decision);
    }
    case 'pending': {
      const [warning] = warningsOf(decision);
      const rules = decision.rules.length > 0 ? describeRules(decision.rules) : 'the default';
      return deny(
        'approval-pending',
        `has not run: ${warning ? `guards.${warning.guard}` : rules} asks for the user's approval, which is still pending (${quoteName(outcome.id)}).${explanationFor(call, decision)} ` +
          'Tell the user to answer it in MCP Firewall ("mcp-firewall ui"). Once they have allowed it, ' +
          'the call may be repeated with exactly the same arguments.',
      );
    }
    case 'full':
      return deny(
        'approval-inbox-full',
        'has not run: it needs approval, and too many calls wait for one. Tell the user.',
      );
    case 'withdrawn':
      return deny('approval-withdrawn', 'was cancelled while it waited for approval.');
    case 'cleared':
      return deniedByKillSwitch(call);
  }
}
