/** Gathers the facts about a call, and applies the rules in force to them. */
import { locate } from '../paths/locate.js';
import { objectAt, stringAt } from '../platform/json/values.js';
import { decide, isAlwaysDenied, type Facts } from '../policy/decide.js';
import { doubtsOf } from '../policy/doubts.js';
import { factsOfMessage, UNKNOWN, UNKNOWN_PERSON } from '../policy/facts.js';
import type { CallContext } from './call-context.js';
import { isProtocolMessage, type Call } from './call.js';
import { decisionInputsOf, PathLookups } from './decision-inputs.js';
import {
  deniedByRules,
  deniedUnknownTask,
  deniedUntilSignIn,
  type AuthorizationDecision,
} from './denial.js';
import type { Enforcement } from './enforcement.js';
import { findPermittedServer, findServer } from './find-server.js';
import { Refusal } from './refusal.js';
import type { ToolAnnotations } from './tool-lookup.js';

/** Waits while the user's identity is being confirmed, or a directory that the rules read loads. */
export function waitForPolicyInputs(
  { server }: Call,
  { config, directory, identity }: Enforcement,
): Promise<unknown> | undefined {
  const confirming = identity.settle();
  const loading =
    directory.firstReading && findServer(config, server).policy.needs.has('directory')
      ? directory.firstReading
      : undefined;
  return (confirming ?? loading) && Promise.all([confirming, loading]);
}

/** A value that changes whenever the decision about a call could. */
export function policyInputsVersion(enforcement: Enforcement): string {
  const { config, directory, identity, killSwitch } = enforcement;
  return killSwitch.isOn ? 'blocked' : config.digest + directory.stamp + identity.stamp;
}

/** Whether the rules read one of these facts about the call. Only its server can tell them. */
export function rulesNeed(
  facts: readonly ('annotations' | 'profiles')[],
  { server, from, tool }: Call,
  { config }: Enforcement,
): boolean {
  return facts.some(
    (fact) =>
      from === 'agent' &&
      (fact === 'profiles' || tool !== undefined) &&
      findServer(config, server).policy.needs.has(fact),
  );
}

/** Throws if the rules deny the call or a request that it implies. Returns `allow` or `ask`. */
export function checkRules(
  call: Call,
  context: CallContext,
  annotations?: ToolAnnotations,
): AuthorizationDecision {
  if (call.method === 'tools/call' && call.tool === undefined) {
    throw new Refusal('invalid-params', 'A tool call needs a "name" that is a string.');
  }
  const { config, directory, identity } = context.enforcement;
  const { policy } = findPermittedServer(config, call.server);
  const { obstacle, isVerified } = identity;
  if (obstacle && !isProtocolMessage(call)) {
    throw deniedUntilSignIn(call, obstacle);
  }
  const paths = new PathLookups();
  const check = ({ method, params }: Pick<Call, 'method' | 'params'>): AuthorizationDecision => {
    const facts: Facts = {
      annotations,
      isNotification: call.kind === 'notification',
      time: Date.now(),
      directory: directory.current,
      locate: paths.locate,
      budget: paths.budget,
      ...connectionFacts(call, context),
      ...factsOfMessage(method, params),
    };
    const ruled = decide(policy, facts);
    const inputs = decisionInputsOf(ruled, policy, facts, call.method, paths, isVerified);
    if (ruled.decision !== 'deny') {
      return { inputs, ...ruled };
    }
    // What a sign-in could allow is refused with the way to sign in.
    throw obstacle && !isAlwaysDenied(policy, { ...facts, identity: UNKNOWN_PERSON })
      ? deniedUntilSignIn(call, obstacle)
      : deniedByRules({ ...ruled, inputs }, call, doubtsOf(policy, facts));
  };
  call.implies?.forEach(check);
  return check(call);
}

/**
 * For the result of a task whose call is not known. That could have been any call, so the result
 * passes only if the rules allow every call without approval.
 */
export function checkUnknownCall(poll: Call, context: CallContext): AuthorizationDecision {
  const { config, identity } = context.enforcement;
  if (identity.obstacle) {
    throw deniedUntilSignIn(poll, identity.obstacle);
  }
  const { policy } = findPermittedServer(config, poll.server);
  const allowsAll = [policy, ...(policy.ceilings ?? []).map((each) => each.policy)].every(
    ({ rules, default: fallback }) =>
      fallback === 'allow' && rules.deny.length + rules.ask.length === 0,
  );
  if (!allowsAll) {
    throw deniedUnknownTask(poll);
  }
  return checkRules(poll, context);
}

/** Whether the rules deny every call of a tool, whatever its arguments. Such a tool is not listed. */
export function isToolAlwaysDenied(definition: unknown, list: Call, context: CallContext): boolean {
  const { config, directory, identity } = context.enforcement;
  const facts: Facts = {
    ...connectionFacts(list, context),
    ...(identity.obstacle && { identity: UNKNOWN_PERSON }),
    method: 'tools/call',
    tool: stringAt(definition, 'name') ?? '',
    annotations: objectAt(definition, 'annotations'),
    locate,
    // A fault of the directory hides nothing, so that the refusal of a call can say what is wrong.
    directory: directory.current && 'problem' in directory.current ? UNKNOWN : directory.current,
  };
  return isAlwaysDenied(findServer(config, list.server).policy, facts);
}

function connectionFacts(
  { server, caller }: Call,
  { enforcement, profiles }: CallContext,
): Pick<Facts, 'server' | 'agent' | 'project' | 'identity' | 'profiles'> {
  return {
    server,
    agent: caller.name,
    project: caller.project,
    identity: enforcement.identity.current,
    profiles: profiles?.().map(({ url }) => url) ?? [],
  };
}
