/** Runs a stateless request through its input rounds and task, for an agent that has a session. */
import { setTimeout as delay } from 'node:timers/promises';
import { readJsonAt, toJsonObject, writeJsonAt } from '../../../platform/json/json-text.js';
import { isObject, objectAt } from '../../../platform/json/values.js';
import { toAbortSignal } from '../../../platform/network/signal.js';
import type { RequestContext } from '../../endpoint.js';
import { untilCancelled } from '../../rpc.js';
import { inputRequestsOf } from '../../wire/input-requests.js';
import {
  createRequest,
  editFields,
  editMessage,
  newRequestId,
  toMessage,
  withNewId,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { META_KEYS, statelessParamsFor, TASKS_EXTENSION } from '../../wire/protocol.js';
import { toNonRetryable, UpstreamError } from '../errors.js';
import type { UpstreamSession } from './upstream-session.js';

const MAX_ROUNDS = 100;
const DEFAULT_POLL_MS = 500;
const MIN_POLL_MS = 50;
const MAX_POLL_MS = 60_000;
const CANCEL_TIMEOUT_MS = 5000;

/** The agent or the policy refused an input request, or the server refused the input. */
class InputRefusedError extends Error {
  constructor(readonly response: McpResponse) {
    super('An input request was refused.');
  }
}

export async function runToFinalResult(
  original: McpRequest,
  context: RequestContext,
  server: UpstreamSession,
): Promise<McpResponse> {
  const first = await server.request(original, context);
  return continueCall(original, first, context, server).catch((error: unknown) => {
    if (error instanceof InputRefusedError) {
      return error.response;
    }
    throw toNonRetryable(error);
  });
}

async function continueCall(
  original: McpRequest,
  first: McpResponse,
  context: RequestContext,
  server: UpstreamSession,
): Promise<McpResponse> {
  let request = original;
  let response = first;
  // Declare tasks only if the server requires them, since a direct result needs no polling.
  if (TASKS_EXTENSION in objectAt(response.error, 'data', 'requiredCapabilities', 'extensions')) {
    const path = ['params', '_meta', META_KEYS.capabilities, 'extensions', TASKS_EXTENSION];
    request = editMessage(request, path, '{}');
    response = await server.request(withNewId(request), context);
  }
  for (let round = 0; response.result.resultType === 'input_required'; round += 1) {
    if (round === MAX_ROUNDS) {
      const cause = `asked for input ${MAX_ROUNDS} times in one call`;
      throw new UpstreamError(server.handshake.server, cause);
    }
    const inputResponses = await askAgent(inputRequestsOf(response), context);
    if (inputResponses === undefined) {
      await pause(DEFAULT_POLL_MS, context);
    }
    const requestState = readJsonAt(response.text, ['result', 'requestState']);
    const retry = editFields(request, ['params'], { inputResponses, requestState });
    response = await server.request(withNewId(retry), context);
  }
  return response.result.resultType === 'task'
    ? awaitTask(request, response, context, server)
    : response;
}

async function awaitTask(
  request: McpRequest,
  created: McpResponse,
  context: RequestContext,
  server: UpstreamSession,
): Promise<McpResponse> {
  const taskId = readJsonAt(created.text, ['result', 'taskId']) ?? 'null';
  const params = writeJsonAt(statelessParamsFor(request), ['taskId'], taskId);
  const answered = new Set<string>();
  try {
    for (;;) {
      const task = await server.request(createRequest('tasks/get', params), context);
      const { status, pollIntervalMs } = task.result;
      if (status !== 'working' && status !== 'input_required') {
        return task.error ? task : outcomeOf(task, server);
      }
      const fresh = inputRequestsOf(task).filter(([key]) => !answered.has(key));
      fresh.forEach(([key]) => answered.add(key));
      const answers = await askAgent(fresh, context);
      if (answers === undefined) {
        await pause(typeof pollIntervalMs === 'number' ? pollIntervalMs : DEFAULT_POLL_MS, context);
      } else {
        const update = writeJsonAt(params, ['inputResponses'], answers);
        const updated = await server.request(createRequest('tasks/update', update), context);
        if (updated.error) {
          throw new InputRefusedError(updated);
        }
      }
    }
  } catch (error) {
    const detached = { ...context, signal: AbortSignal.timeout(CANCEL_TIMEOUT_MS) };
    server.request(createRequest('tasks/cancel', params), detached).catch(() => undefined);
    throw error;
  }
}

function outcomeOf(task: McpResponse, server: UpstreamSession): McpResponse {
  const member = task.result.status === 'completed' ? 'result' : 'error';
  const payload = readJsonAt(task.text, ['result', member]);
  const outcome = toMessage(`{"jsonrpc":"2.0","id":${task.id},"${member}":${payload ?? 'null'}}`);
  if (!isObject(task.result[member]) || outcome.kind !== 'response') {
    throw new UpstreamError(server.handshake.server, 'ended the task without a result');
  }
  return outcome;
}

/** Returns the `inputResponses` as JSON text, or `undefined` if there was nothing to ask. */
async function askAgent(
  inputs: readonly (readonly [string, McpRequest])[],
  { agent, signal }: RequestContext,
): Promise<string | undefined> {
  const answers: [string, string][] = [];
  for (const [key, input] of inputs) {
    // 2025-11-25 requires an `elicitationId` in URL mode, and 2026-07-28 has removed it.
    const needsId = input.params.mode === 'url' && !('elicitationId' in input.params);
    const asked = needsId ? editMessage(input, ['params', 'elicitationId'], newRequestId()) : input;
    const answer = await agent.request(asked, signal);
    signal.throwIfAborted();
    if (answer.error) {
      throw new InputRefusedError(answer);
    }
    answers.push([key, readJsonAt(answer.text, ['result']) ?? '{}']);
  }
  return answers.length > 0 ? toJsonObject(answers) : undefined;
}

async function pause(milliseconds: number, { signal }: RequestContext): Promise<void> {
  const bounded = Math.min(Math.max(milliseconds, MIN_POLL_MS), MAX_POLL_MS);
  await delay(bounded, undefined, { signal: toAbortSignal(signal) }).catch(() =>
    untilCancelled(signal),
  );
}
