import { setTimeout as delay } from 'node:timers/promises';
import { RefusalError } from '../../../enforcement/refusal.js';
import {
  readJsonAt,
  removeJsonAt,
  toJsonObject,
  writeJsonAt,
} from '../../../platform/json/json-text.js';
import { arrayAt, isObject, objectAt, stringAt } from '../../../platform/json/values.js';
import { toAbortSignal } from '../../../platform/network/signal.js';
import type { AgentPeer, RequestContext } from '../../endpoint.js';
import { untilCancelled, waitAtMost } from '../../rpc.js';
import { inputRequestsOf } from '../../wire/input-requests.js';
import {
  createRequest,
  createResponse,
  editMessageFields,
  editMessage,
  newRequestId,
  toRpcErrorResponse,
  toMcpMessage,
  withMessageId,
  withNewRequestId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import { editListItems } from '../../wire/pages.js';
import {
  clientMetaOf,
  listChangedFlagsOf,
  META_KEYS,
  METHODS,
  negotiateRevision,
  statelessParamsFor,
  TASKS_EXTENSION,
} from '../../wire/protocol.js';
import { toNonRetryable, UpstreamError } from '../errors.js';
import type { CompletedHandshake } from '../handshake.js';
import type { StatelessSession, UpstreamSession } from './upstream-session.js';

/** The first call waits this long for the server to confirm that it will announce changes. */
const LISTEN_WAIT_MS = 1000;
const ONLY_IN_SESSIONS = new Set([METHODS.initialized, 'notifications/roots/list_changed']);
const DECLINED = new RefusalError(
  'invalid-params',
  'The server declined the subscription to this resource.',
);

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

const MAX_ROUNDS = 100;
const DEFAULT_POLL_MS = 500;
const MIN_POLL_MS = 50;
const MAX_POLL_MS = 60_000;
const CANCEL_TIMEOUT_MS = 5000;

/** Lets an agent that needs a session use a stateless server, by emulating the session. */
export class StatelessServerBridge implements UpstreamSession {
  readonly handshake;
  readonly tools;
  /** The `_meta` entries, as JSON text, that are added to each request. */
  private readonly meta: Record<string, string>;
  private readonly resources = new Map<string, RenewingSubscription>();
  private listening: Promise<unknown> | undefined;

  constructor(
    private readonly server: StatelessSession,
    private readonly agent: AgentPeer,
  ) {
    this.handshake = server.handshake;
    this.tools = server.tools;
    this.meta = clientMetaOf(server.handshake.agentRequest);
    // A stateful server may log by default, but a stateless one logs only if given a level.
    if ('logging' in objectAt(server.handshake.response.result, 'capabilities')) {
      this.meta[META_KEYS.logLevel] = '"debug"';
    }
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    if (request.method === 'initialize') {
      return toInitializeResult(request, this.handshake);
    }
    await this.listenForLists();
    const uri = stringAt(request.params, 'uri') ?? '';
    switch (request.method) {
      case 'ping':
        return createResponse(request.id);
      case 'logging/setLevel':
        this.meta[META_KEYS.logLevel] = JSON.stringify(stringAt(request.params, 'level') ?? 'info');
        return createResponse(request.id);
      case 'resources/subscribe':
        return withMessageId(await this.subscribe(uri), request.id);
      case 'resources/unsubscribe':
        this.unsubscribe(uri);
        return createResponse(request.id);
      default:
        return this.forward(request, context);
    }
  }

  async notify(notification: McpNotification): Promise<void> {
    void this.listenForLists();
    if (!ONLY_IN_SESSIONS.has(notification.method)) {
      await this.server.notify(notification);
    }
  }

  private async forward(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await runToFinalResult(this.identify(request), context, this.server);
    return withMessageId(toStatefulResult(request, response), request.id);
  }

  private identify(request: McpRequest): McpRequest {
    return editMessageFields(request, ['params', '_meta'], this.meta);
  }

  private listenForLists(): Promise<unknown> {
    if (!this.listening) {
      const flags = listChangedFlagsOf(objectAt(this.handshake.response.result, 'capabilities'));
      const filter = Object.fromEntries(flags.map((flag) => [flag, true]));
      this.listening =
        flags.length > 0
          ? waitAtMost(LISTEN_WAIT_MS, this.listen(filter).opened)
          : Promise.resolve();
    }
    return this.listening;
  }

  /** Opens one subscription for each resource, so that adding one never interrupts another. */
  private async subscribe(uri: string): Promise<McpResponse> {
    const listen = this.resources.get(uri) ?? this.listen({ resourceSubscriptions: [uri] });
    this.resources.set(uri, listen);
    const response = await listen.opened;
    if (response.error) {
      this.unsubscribe(uri);
    }
    return response;
  }

  private unsubscribe(uri: string): void {
    this.resources.get(uri)?.stop();
    this.resources.delete(uri);
  }

  private listen(filter: object): RenewingSubscription {
    const request = createRequest(METHODS.listen, JSON.stringify({ notifications: filter }));
    return new RenewingSubscription(this.server, this.identify(request), this.agent);
  }
}

/** A `subscriptions/listen` request that is sent again whenever the server ends it. */
class RenewingSubscription {
  /** An empty result once the server has confirmed, or the error with which it declined. */
  readonly opened: Promise<McpResponse>;
  private readonly lifetime = new AbortController();

  constructor(
    private readonly server: UpstreamSession,
    private readonly request: McpRequest,
    private readonly agent: AgentPeer,
  ) {
    this.opened = new Promise((resolve) => void this.keepOpen(resolve));
  }

  stop(): void {
    this.lifetime.abort();
  }

  /** A server declines a resource by omitting it from the acknowledgment (MCP 2026-07-28). */
  private confirm({ params }: McpNotification): McpResponse {
    const { id, params: wanted } = this.request;
    const count = (of: unknown): number =>
      arrayAt(of, 'notifications', 'resourceSubscriptions').length;
    return count(params) < count(wanted) ? toRpcErrorResponse(DECLINED, id) : createResponse(id);
  }

  private async keepOpen(onOpened: (response: McpResponse) => void): Promise<void> {
    const { signal } = this.lifetime;
    const notify = (notification: McpNotification): void => {
      if (notification.method === METHODS.listenAck) {
        onOpened(this.confirm(notification));
      } else {
        const path = ['params', '_meta', META_KEYS.subscriptionId];
        this.agent.notify(editMessage(notification, path, undefined));
      }
    };
    const context = { signal, agent: { ...this.agent, notify } };
    let pause = FIRST_PAUSE_MS;
    do {
      const openedAt = Date.now();
      try {
        const response = await this.server.request(withNewRequestId(this.request), context);
        onOpened(response);
        if (response.error) {
          return;
        }
      } catch (error) {
        onOpened(toRpcErrorResponse(RefusalError.from(error)));
      }
      pause = Date.now() - openedAt > pause ? FIRST_PAUSE_MS : Math.min(pause * 2, MAX_PAUSE_MS);
      await delay(pause, undefined, { ref: false });
    } while (!signal.aborted && this.server.handshake.connection.isUsable);
  }
}

/** Turns the result of `server/discover` into that of the agent's `initialize`. */
function toInitializeResult(request: McpRequest, handshake: CompletedHandshake): McpResponse {
  const { response, server } = handshake;
  const tasks = ['result', 'capabilities', 'extensions', TASKS_EXTENSION];
  const result = editMessageFields(editMessage(response, tasks, undefined), ['result'], {
    resultType: undefined,
    supportedVersions: undefined,
    ttlMs: undefined,
    cacheScope: undefined,
    protocolVersion: JSON.stringify(negotiateRevision(stringAt(request.params, 'protocolVersion'))),
    serverInfo:
      readJsonAt(response.text, ['result', '_meta', META_KEYS.serverInfo]) ??
      JSON.stringify({ name: server, version: '0' }),
  });
  return withMessageId(result, request.id);
}

function toStatefulResult({ method }: McpRequest, response: McpResponse): McpResponse {
  const isComplete = response.result.resultType === 'complete';
  const plain = isComplete ? editMessage(response, ['result', 'resultType'], undefined) : response;
  if (method === 'tools/list') {
    return withObjectSchemas(plain);
  }
  return method === 'tools/call' ? withObjectOutput(plain) : plain;
}

/** Up to 2025-11-25 an `outputSchema` must be of an object, or clients reject the whole list. */
function withObjectSchemas(list: McpResponse): McpResponse {
  const hasOtherSchema = (tool: unknown): boolean => {
    const { outputSchema } = objectAt(tool);
    return outputSchema !== undefined && stringAt(outputSchema, 'type') !== 'object';
  };
  return editListItems(list, 'tools', hasOtherSchema, (tool) =>
    removeJsonAt(tool, ['outputSchema']),
  );
}

/** Wraps non-object `structuredContent` in `{ result }`, as the SDK's servers do. */
function withObjectOutput(response: McpResponse): McpResponse {
  const { structuredContent } = response.result;
  if (structuredContent === undefined || isObject(structuredContent)) {
    return response;
  }
  const path = ['result', 'structuredContent'];
  const wrapped = toJsonObject([['result', readJsonAt(response.text, path) ?? 'null']]);
  return editMessage(response, path, wrapped);
}

/** The agent or the policy refused an input request, or the server refused the input. */
class InputRefusedError extends Error {
  constructor(readonly response: McpResponse) {
    super('An input request was refused.');
  }
}

/** Runs a stateless request through its input rounds and its task, to get a single response. */
async function runToFinalResult(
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
    response = await server.request(withNewRequestId(request), context);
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
    const retry = editMessageFields(request, ['params'], { inputResponses, requestState });
    response = await server.request(withNewRequestId(retry), context);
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
  const outcome = toMcpMessage(
    `{"jsonrpc":"2.0","id":${task.id},"${member}":${payload ?? 'null'}}`,
  );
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
