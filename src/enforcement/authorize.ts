/** The first half of a call's life: from its arrival to a permit or a denial. */
import {
  needsApproval,
  waitForApproval,
  withApproval,
  type GivenApproval,
} from './approvals/wait-for-approval.js';
import { isProtocolCall, type Call } from './call.js';
import type { OpenAuditRecord } from './call-auditor.js';
import type { CallContext } from './call-context.js';
import type { AuthorizationDecision } from './denial.js';
import { checkDecisionServices } from './external/external-authorization.js';
import { checkGuards, tellGuardsCallAllowed, prepareGuards } from './guards/run-guards.js';
import {
  checkRules,
  policyInputsVersion,
  rulesNeedServer,
  waitForPolicyInputs,
} from './policy-evaluator.js';
import { RefusalError } from './refusal.js';
import { requireServer } from './require-server.js';
import { ToolLookup, type ToolAnnotations } from './tool-lookup.js';

/** A call is checked again after each approval, and whenever the config changes while it waits. */
const MAX_ATTEMPTS = 50;

/** Proof that a call may run. Hand it to `complete` with the result, or to `recordFailure`. */
export interface Permit {
  readonly call: Call;
  readonly context: CallContext;
  readonly decision: AuthorizationDecision;
  /** Those of the call's tool, if a rule or a guard read them. */
  readonly annotations?: ToolAnnotations;
  /** The audit record that awaits the outcome. A protocol message or a notification has none. */
  readonly record?: OpenAuditRecord;
}

/**
 * Resolves with a permit once the call's record is committed: no record, no call. Otherwise it
 * records the refusal, and rejects with an error that says why.
 */
export async function authorize(call: Call, context: CallContext): Promise<Permit> {
  let record: OpenAuditRecord | undefined;
  try {
    const { decision, annotations } = await decide(call, context);
    if (!isProtocolCall(call)) {
      record = await context.auditor.allowed(call, decision, context.profiles?.());
      // The user may have blocked every call while the record waited for the database.
      context.enforcement.killSwitch.check(call);
    }
    return { call, context, decision, annotations, record };
  } catch (error) {
    await recordFailure({ call, context, record }, error);
    throw error;
  }
}

/** Runs the checks in their order. Each one throws if it denies the call. */
async function decide(
  call: Call,
  context: CallContext,
): Promise<Pick<Permit, 'decision' | 'annotations'>> {
  const { enforcement } = context;
  let approval: GivenApproval | undefined;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt += 1) {
    await waitForPolicyInputs(call, enforcement);
    const version = policyInputsVersion(enforcement);
    const isOutdated = (): boolean => version !== policyInputsVersion(enforcement);

    // 1. The kill switch, and the rules if they need nothing from the server: a denial starts none.
    enforcement.killSwitch.check(call);
    const early = rulesNeedServer(call, enforcement) ? undefined : checkRules(call, context);

    // 2. The server's profiles and tool definitions, and then the rules that read them.
    const tools = context.connect && (await inspectServer(call, context, context.connect));
    if (isOutdated()) continue;
    const ruled = early ?? checkRules(call, context, tools?.annotations);
    if (isProtocolCall(call)) return { decision: ruled };

    // 3. The company's decision services.
    const consulted = await checkDecisionServices(call, context, ruled);
    if (isOutdated()) continue;

    // 4. The guards. They check and count a call in one turn, so a rate limit cannot be outrun.
    const decision = checkGuards(call, enforcement, tools, consulted);
    if (!needsApproval(context, decision, approval)) {
      tellGuardsCallAllowed(call, enforcement);
      return { decision: withApproval(decision, approval), annotations: tools?.annotations };
    }

    // 5. The user, if a rule or a guard asks. Then every check runs again.
    approval = await waitForApproval(call, context, decision);
  }
  throw new RefusalError(
    'internal-error',
    'The settings kept changing during the checks. Try again.',
  );
}

/** Connects to the server. For a tool call, fetches the definitions that rules and guards read. */
async function inspectServer(
  call: Call,
  { enforcement }: CallContext,
  connect: NonNullable<CallContext['connect']>,
): Promise<ToolLookup | undefined> {
  const source = await connect();
  if (call.tool === undefined) {
    return undefined;
  }
  const tools = new ToolLookup(source, call.tool);
  await prepareGuards(call, enforcement, tools);
  if (requireServer(enforcement.config, call.server).policy.needs.has('annotations')) {
    await tools.load();
  }
  return tools;
}

/** Records why a call got no result: as its outcome if it has a record, and else as a refusal. */
export async function recordFailure(
  { call, context, record }: Pick<Permit, 'call' | 'context' | 'record'>,
  error: unknown,
): Promise<void> {
  if (record) {
    context.auditor.finishWithError(record, error);
  } else {
    await context.auditor.refused(call, RefusalError.from(error), context.profiles?.());
  }
}
