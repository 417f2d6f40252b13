/** Sees a stateless request through to its result, for an agent that expects a single answer. */
import { setTimeout as delay } from 'node:timers/promises';
import { toAbortSignal } from '../../../network/signal.js';
import { isObject, objectAt } from '../../../platform/json/values.js';
import type { Call } from '../../endpoint.js';
import { untilCancelled } from '../../rpc/cancellation.js';
import { inputRequestsOf } from '../../wire/input-requests.js';
import { objectOf, readJson, writeJson } from '../../wire/json-text.js';
import {
  createRequest,
  edit,
  freshId,
  toMessage,
  withId,
  type Request,
  type Response,
} from '../../wire/message.js';
import { META, paramsOnBehalfOf, TASKS_EXTENSION } from '../../wire/stateless.js';
import { afterStart, ServerFailure } from '../failure.js';
import type { Link } from './link.js';

const MAX_ROUNDS = 100;
const DEFAULT_POLL_MS = 500;
const MIN_POLL_MS = 50;
const MAX_POLL_MS = 60_000;
const CANCEL_TIMEOUT_MS = 5000;

/** The agent, or the gate on its behalf, did not give what the server asked for or will take. */
class InputRefused extends Error {
  constructor(readonly response: Response) {
    super('An input request was refused.');
  }
}

export async function completeCall(request: Request, call: Call, server: Link): Promise<Response> {
  const first = await server.request(request, call);
  try {
    return await continueCall(request, first, call, server);
  } catch (error) {
    if (error instanceof InputRefused) {
      return error.response;
    }
    throw afterStart(error);
  }
}

async function continueCall(
  original: Request,
  first: Response,
  call: Call,
  server: Link,
): Promise<Response> {
  let request = original;
  let response = first;
  // Tasks are declared only to a server that insists, since one that has the choice needs no polling.
  if (TASKS_EXTENSION in objectAt(response.error, 'data', 'requiredCapabilities', 'extensions')) {
    const path = ['params', '_meta', META.capabilities, 'extensions', TASKS_EXTENSION];
    request = edit(request, path, '{}');
    response = await server.request(withId(request, freshId()), call);
  }
  for (let round = 0; response.result.resultType === 'input_required'; round += 1) {
    if (round === MAX_ROUNDS) {
      throw new ServerFailure(
        server.handshake.server,
        `asked for input ${MAX_ROUNDS} times in one call`,
      );
    }
    const answers = await askAgent(inputRequestsOf(response), call);
    if (answers === undefined) {
      await pause(DEFAULT_POLL_MS, call);
    }
    let retry = edit(request, ['params', 'inputResponses'], answers);
    retry = edit(
      retry,
      ['params', 'requestState'],
      readJson(response.text, ['result', 'requestState']),
    );
    response = await server.request(withId(retry, freshId()), call);
  }
  return response.result.resultType === 'task'
    ? awaitTask(request, response, call, server)
    : response;
}

async function awaitTask(
  request: Request,
  created: Response,
  call: Call,
  server: Link,
): Promise<Response> {
  const taskId = readJson(created.text, ['result', 'taskId']) ?? 'null';
  const params = writeJson(paramsOnBehalfOf(request), ['taskId'], taskId);
  const answered = new Set<string>();
  try {
    for (;;) {
      const task = await server.request(createRequest('tasks/get', params), call);
      const { status, pollIntervalMs } = task.result;
      if (status !== 'working' && status !== 'input_required') {
        return task.error ? task : outcomeOf(task, server);
      }
      const fresh = inputRequestsOf(task).filter(([key]) => !answered.has(key));
      fresh.forEach(([key]) => answered.add(key));
      const answers = await askAgent(fresh, call);
      if (answers === undefined) {
        await pause(typeof pollIntervalMs === 'number' ? pollIntervalMs : DEFAULT_POLL_MS, call);
      } else {
        const update = createRequest(
          'tasks/update',
          writeJson(params, ['inputResponses'], answers),
        );
        const updated = await server.request(update, call);
        if (updated.error) {
          throw new InputRefused(updated);
        }
      }
    }
  } catch (error) {
    const detached = { ...call, signal: AbortSignal.timeout(CANCEL_TIMEOUT_MS) };
    server.request(createRequest('tasks/cancel', params), detached).catch(() => undefined);
    throw error;
  }
}

function outcomeOf(task: Response, server: Link): Response {
  const member = task.result.status === 'completed' ? 'result' : 'error';
  const payload = readJson(task.text, ['result', member]);
  const outcome = toMessage(`{"jsonrpc":"2.0","id":${task.id},"${member}":${payload ?? 'null'}}`);
  if (!isObject(task.result[member]) || outcome.kind !== 'response') {
    throw new ServerFailure(server.handshake.server, 'ended the task without a result');
  }
  return outcome;
}

/** Gives the `inputResponses`, or nothing if there was nothing to ask. */
async function askAgent(
  questions: readonly (readonly [string, Request])[],
  { agent, signal }: Call,
): Promise<string | undefined> {
  const answers: [string, string][] = [];
  for (const [key, question] of questions) {
    // Sessions need an id for a URL elicitation, which the stateless revision has dropped.
    const needsId = question.params.mode === 'url' && !('elicitationId' in question.params);
    const asked = needsId ? edit(question, ['params', 'elicitationId'], freshId()) : question;
    const answer = await agent.request(asked, signal);
    signal.throwIfAborted();
    if (answer.error) {
      throw new InputRefused(answer);
    }
    answers.push([key, readJson(answer.text, ['result']) ?? '{}']);
  }
  return answers.length > 0 ? objectOf(answers) : undefined;
}

async function pause(milliseconds: number, { signal }: Call): Promise<void> {
  const bounded = Math.min(Math.max(milliseconds, MIN_POLL_MS), MAX_POLL_MS);
  await delay(bounded, undefined, { signal: toAbortSignal(signal) }).catch(() =>
    untilCancelled(signal),
  );
}
