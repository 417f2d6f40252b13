/** The step of `authorize` that asks the company's decision services. They can only refuse a call. */
import { readJsonAt, removeJsonAt } from '../../platform/json/json-text.js';
import type { PolicyDecision } from '../../policy/decide.js';
import { factsOfMessage } from '../../policy/facts.js';
import { throwIfDisconnected, withCallAbortSignal, type CallContext } from '../call-context.js';
import type { Call } from '../call.js';
import { DenialError, DO_NOT_RETRY, withReasons, type AuthorizationDecision } from '../denial.js';
import type { Enforcement } from '../enforcement.js';
import { RefusalError } from '../refusal.js';
import { requireServer } from '../require-server.js';
import type { UnmaskedDecisionQuery, DecisionQuery } from './adapter.js';
import type { DecisionServiceResult } from './decision-services.js';

const REASONS = { deny: 'denied-by-service', failure: 'decision-unavailable' } as const;

type Objection = DecisionServiceResult & { readonly verdict: keyof typeof REASONS };

/** Throws unless every enforced service allows the call. */
export async function checkDecisionServices(
  call: Call,
  context: CallContext,
  ruled: AuthorizationDecision,
): Promise<AuthorizationDecision> {
  const { enforcement } = context;
  if (enforcement.decisionServices.isEmpty) {
    return ruled;
  }
  const responses = await withCallAbortSignal(context, (signal) =>
    enforcement.decisionServices.consult(toAuthorizationRequest(call, enforcement), signal),
  );
  if (context.signal?.aborted) {
    const reason = 'decision-withdrawn';
    const predicate = 'was cancelled while it waited for a decision service.';
    throw new DenialError(reason, withReasons(ruled, reason), call, predicate);
  }
  throwIfDisconnected(call, context, 'a decision service');

  // A denial is reported before a failure, since trying again would not help.
  const objections = responses
    .filter((response): response is Objection => response.verdict !== 'allow')
    .sort((one, other) => one.verdict.localeCompare(other.verdict));
  const enforced = objections.filter(isEnforced);
  const simulated = objections.filter((objection) => !isEnforced(objection));
  const decision = {
    ...ruled,
    simulated: simulate(ruled, simulated),
    remarks: objections.map(remarkOn),
  };
  const [first] = enforced;
  if (first) {
    const denying = withReasons(decision, ...reasonsOf(enforced));
    throw new DenialError(REASONS[first.verdict], denying, call, predicateOf(first));
  }
  const allowed = responses.some(isEnforced) ? ['service-allowed'] : [];
  return { ...decision, reasons: [...ruled.reasons, ...allowed] };
}

function toAuthorizationRequest(call: Call, enforcement: Enforcement): UnmaskedDecisionQuery {
  const { caller, server, from, method, params, paramsText = '{}' } = call;
  const hasArguments = method === 'tools/call' || method === 'prompts/get';
  return {
    identity: enforcement.identity.current,
    agent: caller.name,
    isAgentVerified: caller.isVerified,
    project: caller.project,
    server: requireServer(enforcement.config, server).knownAs ?? server,
    from,
    method,
    target: targetOf(factsOfMessage(method, params)),
    arguments: hasArguments
      ? readJsonAt(paramsText, ['arguments'])
      : removeJsonAt(paramsText, ['_meta']),
  };
}

function targetOf(facts: ReturnType<typeof factsOfMessage>): DecisionQuery['target'] {
  const type = (['tool', 'prompt', 'resource'] as const).find((each) => each in facts);
  if (type === undefined) {
    return undefined;
  }
  const id = facts[type];
  // A server might make a string of a list, and the service would have judged another name.
  if (typeof id !== 'string') {
    throw new RefusalError('invalid-params', `The ${type} must be named by a string.`);
  }
  return { type, id };
}

function isEnforced({ service }: DecisionServiceResult): boolean {
  return service.mode === 'enforced';
}

function reasonsOf(objections: readonly Objection[]): string[] {
  return [...new Set(objections.map(({ verdict }) => REASONS[verdict]))];
}

/** A simulated service counts as a simulated rule that denies. */
function simulate(
  { simulated }: PolicyDecision,
  objections: readonly Objection[],
): PolicyDecision | undefined {
  if (objections.length === 0) {
    return simulated;
  }
  const { rules = [], reasons = [] } = simulated?.decision === 'deny' ? simulated : {};
  return {
    decision: 'deny',
    rules: [...rules, ...objections.map(({ service }) => `decisions.${service.name}`)],
    reasons: [...reasons, ...reasonsOf(objections)],
  };
}

function remarkOn(objection: Objection): string {
  const { service, verdict, reason } = objection;
  const who = `The ${isEnforced(objection) ? '' : 'simulated '}decision service "${service.name}"`;
  if (verdict === 'failure') {
    return `${who} gave no decision: ${reason ?? ''}.`;
  }
  return `${who} said no${reason === undefined ? '' : `: ${JSON.stringify(reason)}`}.`;
}

function predicateOf(objection: Objection): string {
  const advice =
    objection.verdict === 'deny'
      ? `${DO_NOT_RETRY} If it is needed, tell the user: only the administrator of that service can allow it.`
      : 'If this continues, tell the user: "mcp-firewall doctor" tests the connection to the service.';
  return `was refused. ${remarkOn(objection)} ${advice}`;
}
