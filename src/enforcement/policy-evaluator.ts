/** Gathers the facts about a call, and applies the rules in force to them. */
import type { DecisionInputs } from '../audit/record.js';
import type { Redactor } from '../credentials/redaction/redactor.js';
import { mapJsonStrings } from '../platform/json/json-text.js';
import { objectAt, stringAt } from '../platform/json/values.js';
import { PathResolver, resolveRealPaths } from '../platform/paths/path-resolver.js';
import { WorkBudget } from '../policy/budget.js';
import type { Policy } from '../policy/compile.js';
import { MAX_QUOTABLE_LENGTH, type MaskSecrets } from '../policy/criteria/criterion.js';
import { evaluatePolicy, isAlwaysDenied, type PolicyDecision } from '../policy/decide.js';
import { digestOfDirectory } from '../policy/directory/graph.js';
import { explainDecision, isDeniedOnlyForRelativePaths } from '../policy/explain.js';
import {
  factsOfMessage,
  UNKNOWN_FACT,
  UNKNOWN_IDENTITY,
  type PolicyFacts,
} from '../policy/facts.js';
import type { CallContext } from './call-context.js';
import { isProtocolCall, type Call } from './call.js';
import {
  deniedByRules,
  deniedUnknownTask,
  deniedUntilSignIn,
  type AuthorizationDecision,
} from './denial.js';
import type { Enforcement } from './enforcement.js';
import { RefusalError } from './refusal.js';
import { requirePermittedServer, requireServer } from './require-server.js';
import type { ToolAnnotations } from './tool-lookup.js';

/** Waits while the user's identity is being confirmed, or a directory that the rules read loads. */
export function waitForPolicyInputs(
  call: Call,
  { config, directory, identity }: Enforcement,
): Promise<unknown> | undefined {
  const confirming = identity.pendingRefresh();
  // Progress must not wait for the directory, or the result of its call would overtake it.
  const mayWait = directory.firstLoad && !(call.kind === 'notification' && isProtocolCall(call));
  const needsDirectory =
    mayWait && requireServer(config, call.server).policy.needs.has('directory');
  const loading = needsDirectory ? directory.firstLoad : undefined;
  return (confirming ?? loading) && Promise.all([confirming, loading]);
}

/** A value that changes whenever the decision about a call could. */
export function policyInputsVersion(enforcement: Enforcement): string {
  const { config, directory, identity, killSwitch } = enforcement;
  return killSwitch.isOn ? 'blocked' : config.digest + directory.stamp + identity.claimsVersion;
}

/** Whether the rules read a fact about the call that only its server can tell. */
export function rulesNeedServer({ server, from, tool }: Call, { config }: Enforcement): boolean {
  const { needs } = requireServer(config, server).policy;
  const needsTool = tool !== undefined && needs.has('annotations');
  return from === 'agent' && (needsTool || needs.has('profiles'));
}

/** Throws if the rules deny the call or a request that it implies. Returns `allow` or `ask`. */
export function checkRules(
  call: Call,
  context: CallContext,
  annotations?: ToolAnnotations,
): AuthorizationDecision {
  if (call.method === 'tools/call' && call.tool === undefined) {
    throw new RefusalError('invalid-params', 'A tool call needs a "name" that is a string.');
  }
  const { config, directory, identity } = context.enforcement;
  const { policy } = requirePermittedServer(config, call.server);
  const { signInError: obstacle, isVerified } = identity;
  if (obstacle && !isProtocolCall(call)) {
    throw deniedUntilSignIn(call, obstacle);
  }
  const paths = new RealPathCache();
  const check = ({ method, params }: Pick<Call, 'method' | 'params'>): AuthorizationDecision => {
    const facts: PolicyFacts = {
      annotations,
      isNotification: call.kind === 'notification',
      time: Date.now(),
      directory: directory.current,
      locate: paths.locate,
      budget: paths.budget,
      ...connectionFacts(call, context),
      ...factsOfMessage(method, params),
    };
    const ruled = evaluatePolicy(policy, facts);
    const inputs = decisionInputsOf(ruled, policy, facts, call.method, paths, isVerified);
    if (ruled.decision === 'allow') {
      return { inputs, ...ruled };
    }
    const { redactor } = context.enforcement;
    const explain = (): string =>
      redactor.mask(explainDecision(policy, facts, ruled.decision, maskerFor(call, redactor)));
    if (ruled.decision === 'ask') {
      return { inputs, explain, ...ruled };
    }
    // What a sign-in could allow is refused with the way to sign in.
    if (obstacle && !isAlwaysDenied(policy, { ...facts, identity: UNKNOWN_IDENTITY })) {
      throw deniedUntilSignIn(call, obstacle);
    }
    const explanation = explain();
    const needsAbsolutePath =
      call.from === 'agent' && paths.hasUnresolved && isDeniedOnlyForRelativePaths(policy, facts);
    throw deniedByRules({ ...ruled, inputs, explanation }, call, { needsAbsolutePath });
  };
  call.implies?.forEach(check);
  return check(call);
}

/** Masks one of a call's strings in the light of those before it: a private key may be a list of lines. */
function maskerFor({ paramsText = '{}' }: Call, redactor: Redactor): MaskSecrets {
  let masked: Map<string, string> | undefined;
  const maskAll = (): Map<string, string> => {
    const changed = new Map<string, string>();
    const mask = redactor.masker();
    mapJsonStrings(paramsText, (text) => {
      const result = text.length > MAX_QUOTABLE_LENGTH ? text : mask(text);
      if (result !== text) {
        changed.set(text, result);
      }
      return text;
    });
    return changed;
  };
  return (text) => (masked ??= maskAll()).get(text) ?? redactor.mask(text);
}

/**
 * For the result of a task whose call is not known. That could have been any call, so the result
 * passes only if the rules allow every call without approval.
 */
export function checkUnknownCall(poll: Call, context: CallContext): AuthorizationDecision {
  const { config, identity } = context.enforcement;
  if (identity.signInError) {
    throw deniedUntilSignIn(poll, identity.signInError);
  }
  const { policy } = requirePermittedServer(config, poll.server);
  const allowsAll = [policy, ...(policy.managed ?? []).map((each) => each.policy)].every(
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
  const facts: PolicyFacts = {
    ...connectionFacts(list, context),
    ...(identity.signInError && { identity: UNKNOWN_IDENTITY }),
    method: 'tools/call',
    tool: stringAt(definition, 'name') ?? '',
    annotations: objectAt(definition, 'annotations'),
    locate: resolveRealPaths,
    // A fault of the directory hides nothing, so that the refusal of a call can say what is wrong.
    directory:
      directory.current && 'problem' in directory.current ? UNKNOWN_FACT : directory.current,
  };
  return isAlwaysDenied(requireServer(config, list.server).policy, facts);
}

function connectionFacts(
  { server, caller }: Call,
  { enforcement, profiles }: CallContext,
): Pick<PolicyFacts, 'server' | 'agent' | 'project' | 'identity' | 'profiles'> {
  return {
    server,
    agent: caller.name,
    project: caller.project,
    identity: enforcement.identity.current,
    profiles: profiles?.().map(({ url }) => url) ?? [],
  };
}

/** Each lookup takes a few system calls, during which every other message waits. */
const MAX_PATHS = 10_000;
/** Longer text cannot be a path, even with every byte escaped. */
const MAX_PATH_LENGTH = 3 * 4096;
const MAX_KEPT_CHARACTERS = 16 * 1024;

/** The paths that the rules look at for one message. Each is looked up once, so all rules see the same. */
export class RealPathCache {
  private readonly paths = new Map<string, readonly string[] | null>();

  readonly budget = new WorkBudget();
  private characters = 0;
  private resolver?: PathResolver;

  readonly locate = (path: string): readonly string[] | undefined => {
    if (path.length > MAX_PATH_LENGTH) {
      return undefined;
    }
    if (!this.paths.has(path)) {
      const resolver = (this.resolver ??= new PathResolver());
      if (this.paths.size < MAX_PATHS && !resolver.isExhausted) {
        const places = resolver.locate(path) ?? null;
        this.paths.set(path, places);
        this.characters += JSON.stringify([path, places]).length + 1;
      }
      this.budget.isExceeded ||= resolver.isExhausted || !this.paths.has(path);
    }
    return this.paths.get(path) ?? undefined;
  };

  get hasUnresolved(): boolean {
    return [...this.paths.values()].includes(null);
  }

  /** What the record keeps: all the paths, or none if they are too many. */
  get recorded(): DecisionInputs['paths'] {
    const fits = this.paths.size > 0 && this.characters < MAX_KEPT_CHARACTERS;
    return fits ? [...this.paths] : undefined;
  }
}

/** What a replay needs to reach the same decision after the clock and the disk have moved on. */
function decisionInputsOf(
  { decision }: PolicyDecision,
  { needs, managed: ceilings }: Policy,
  facts: PolicyFacts,
  method: string,
  paths: RealPathCache,
  isUserVerified: boolean,
): DecisionInputs {
  // An empty object says that the tool has no annotations, and none that they were not read.
  const wasAsked = needs.has('annotations') && facts.tool !== undefined;
  const annotations = facts.annotations ?? (wasAsked ? {} : undefined);
  return {
    verdict: decision,
    method: facts.method === method ? undefined : facts.method,
    isNotification: facts.isNotification ? true : undefined,
    knownAs: ceilings?.[0]?.server,
    time: needs.has('time') ? facts.time : undefined,
    annotations: annotations === UNKNOWN_FACT ? undefined : ifSmall(annotations),
    directory: needs.has('directory') ? digestOfDirectory(facts.directory) : undefined,
    identity: isUserVerified ? ifSmall(facts.identity) : undefined,
    paths: paths.recorded,
  };
}

function ifSmall<Value>(value: Value): Value | undefined {
  return value && JSON.stringify(value).length <= MAX_KEPT_CHARACTERS ? value : undefined;
}
