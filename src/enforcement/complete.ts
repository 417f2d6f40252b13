/** The second half of a call's life: from its result to the outcome in the log. */
import { hash } from 'node:crypto';
import { UNKNOWN_FACT } from '../policy/facts.js';
import { preapproveFollowUpCall } from './approvals/wait-for-approval.js';
import { authorize, recordFailure, type Permit } from './authorize.js';
import { callArgumentsText, isProtocolCall, type Call, type CallResult } from './call.js';
import type { CallContext } from './call-context.js';
import { DenialError } from './denial.js';
import type { Redaction } from './guards/finding.js';
import { checkResultWithGuards } from './guards/run-guards.js';
import { checkRules, checkUnknownCall } from './policy-evaluator.js';
import type { TaskOrigin, TrackedTask } from './task-tracker.js';

/**
 * Checks a call's result and records the outcome. Resolves with the redactions to apply before the
 * result is passed on, or rejects if it must be withheld.
 */
export async function complete(permit: Permit, result: CallResult): Promise<Redaction[]> {
  const { call, context, record } = permit;
  const { killSwitch, tasks } = context.enforcement;
  try {
    const task = tasks.track(permit, result);

    // 1. Requests for input that the server put inside the result.
    for (const [key, request] of result.embeddedRequests ?? []) {
      await authorizeEmbeddedRequest(key, request, context, task);
    }

    // 2. A task's result is the result of the call that started the task.
    const origin = task && (await authorizeTaskResult(permit, result, task));

    // 3. The guards, for content on its way to the agent.
    const isContent = origin !== undefined || (call.from === 'agent' && !isProtocolCall(call));
    const redactions = isContent
      ? await checkResultWithGuards(origin ?? permit, context, result)
      : [];
    if (origin) {
      // The user may have blocked every call while the task's result waited for its records.
      await recordingRefusal(call, context, () => killSwitch.checkContent(origin.call));
    }

    // 4. The approval carries over to the call's next round, and the outcome goes into the log.
    preapproveFollowUpCall(permit, result);
    if (record) context.auditor.finish(record, result);
    return redactions;
  } catch (error) {
    // A step that denies has recorded why, but an open record still needs its outcome.
    if (record !== undefined || !(error instanceof DenialError)) await recordFailure(permit, error);
    throw error;
  }
}

/** Each poll of a task repeats its requests. A repeat meets the rules again, and is not recorded. */
async function authorizeEmbeddedRequest(
  key: string,
  request: Call,
  outer: CallContext,
  task: TrackedTask | undefined,
): Promise<void> {
  const context = { ...outer, connect: undefined, onHold: undefined };
  // A server could put another request under a key that has passed, so the content counts too.
  const part = `${key} ${request.method} ${hash('sha256', callArgumentsText(request) ?? '')}`;
  if (task?.recorded.has(part)) {
    await recordingRefusal(request, context, () => {
      context.enforcement.killSwitch.check(request);
      checkRules(request, context);
    });
  } else {
    await authorize(request, context);
    task?.recorded.add(part);
  }
}

/** If the result delivers the task's own, applies today's rules to its call and returns that call. */
async function authorizeTaskResult(
  { call, context }: Permit,
  result: CallResult,
  { origin: known, recorded }: TrackedTask,
): Promise<TaskOrigin | undefined> {
  const outcome = result.task?.outcome;
  if (!outcome) {
    return undefined;
  }
  const poll: Call = { ...call, from: 'agent' };
  // Any agent that knows a task's id may ask for its result, so the rules see the one that asks.
  const origin: TaskOrigin = known
    ? { ...known, call: { ...known.call, caller: call.caller } }
    : { call: poll, annotations: UNKNOWN_FACT };
  const delivery = { ...poll, tool: known?.call.tool };
  await recordingRefusal(delivery, context, async () => {
    context.enforcement.killSwitch.checkContent(origin.call);
    const decision = known
      ? checkRules(origin.call, context, origin.annotations)
      : checkUnknownCall(poll, context);
    if (!recorded.has('result')) {
      await context.auditor.allowed(delivery, decision, context.profiles?.(), outcome);
      recorded.add('result');
    }
  });
  return origin;
}

async function recordingRefusal(
  call: Call,
  context: CallContext,
  check: () => Promise<void> | void,
): Promise<void> {
  try {
    await check();
  } catch (error) {
    await recordFailure({ call, context }, error);
    throw error;
  }
}
