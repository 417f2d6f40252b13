import { rpcErrorCodeOf, RefusalError } from '../../../enforcement/refusal.js';
import { readJsonAt, removeJsonAt, toJsonObject } from '../../../platform/json/json-text.js';
import {
  isObject,
  objectAt,
  stringAt,
  stringsAt,
  type JsonObject,
} from '../../../platform/json/values.js';
import { toAbortSignal } from '../../../platform/network/signal.js';
import type { AgentPeer, RequestContext } from '../../endpoint.js';
import { waitAtMost } from '../../rpc.js';
import { URL_ELICITATION_REQUIRED, urlElicitationsOf } from '../../wire/input-requests.js';
import {
  createNotification,
  createRequest,
  createResponse,
  editMessageFields,
  editMessage,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  allowsInputRequired,
  listChangedFlagsOf,
  META_KEYS,
  METHODS,
  STATELESS_REVISION,
} from '../../wire/protocol.js';
import { toNonRetryable } from '../errors.js';
import type { StatefulSession, UpstreamSession } from './upstream-session.js';

const LOG_LEVELS = 'debug info notice warning error critical alert emergency'.split(' ');
const BACKGROUND_TIMEOUT_MS = 5000;
/** How long a request that cannot return `input_required` may be blocked by a server's request. */
const BLOCKED_MS = 1000;

const RESOURCE_NOT_FOUND = -32002;
const URL_KEY = 'mcp-firewall-url-';

/**
 * Lets a stateless agent use a server that needs a session. The server's requests go up unchanged,
 * so that they are authorized. `StatelessAgentAdapter` then turns them into `input_required`.
 */
export class StatefulServerBridge implements UpstreamSession {
  readonly handshake;
  readonly tools;
  private readonly capabilities: JsonObject;
  /** The number of open subscriptions for each resource. */
  private readonly subscribers = new Map<string, number>();
  private calls = 0;
  private logLevel = LOG_LEVELS.length;

  constructor(
    private readonly session: StatefulSession,
    private readonly agent: AgentPeer,
  ) {
    this.handshake = session.handshake;
    this.tools = session.tools;
    this.capabilities = objectAt(session.handshake.response.result, 'capabilities');
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    if (request.method === METHODS.discover) {
      // Sent now, so that the server's initial requests arrive before the first call.
      void this.session.notify(createNotification(METHODS.initialized));
      return withMessageId(toDiscoverResult(this.handshake.response), request.id);
    }
    if (request.method === METHODS.listen) {
      return this.listen(request, context);
    }
    if (!allowsInputRequired(request.method)) {
      return this.forwardWithoutInput(request, context);
    }
    this.calls += 1;
    return this.forward(request, context).finally(() => (this.calls -= 1));
  }

  async notify(notification: McpNotification): Promise<void> {
    await this.session.notify(notification);
  }

  private async forward(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const level = LOG_LEVELS.indexOf(stringAt(request.params, '_meta', META_KEYS.logLevel) ?? '');
    const filtered = { ...context, agent: onlyLogsFrom(level, context.agent) };
    const plain = withoutStatelessMeta(withoutUrlAnswers(request));
    await this.lowerLogLevel(level, filtered);
    const response = (await this.needsTask(plain))
      ? await this.runAsTask(plain, filtered)
      : await this.session.request(plain, filtered);
    return toStatelessError(request, response);
  }

  /**
   * A server's request waits for a call that can return `input_required`. If the server blocks this
   * request on it and there is no such call, the server gets an error instead of a deadlock.
   */
  private forwardWithoutInput(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const ask: AgentPeer['request'] = async (input, signal) => {
      const withdrawal = new AbortController();
      const either = AbortSignal.any([toAbortSignal(signal), withdrawal.signal]);
      const answer = context.agent.request(input, either);
      const progress = Promise.allSettled([Promise.race([answer, response])]);
      const isMoving = await waitAtMost(BLOCKED_MS, progress);
      if (isMoving || this.calls > 0) {
        return answer;
      }
      withdrawal.abort();
      const why =
        "This agent uses a stateless protocol version, so it can take a server's request only during a call, and no call is in progress.";
      throw new RefusalError('unknown-method', why);
    };
    const agent = { ...context.agent, request: ask };
    const response = this.forward(request, { ...context, agent });
    return response;
  }

  /** Subscribes and acknowledges. `StatelessAgentAdapter` delivers the matching notifications. */
  private async listen(request: McpRequest, context: RequestContext): Promise<never> {
    const filter = objectAt(request.params, 'notifications');
    const canSubscribe = objectAt(this.capabilities, 'resources').subscribe === true;
    const wanted = canSubscribe ? stringsAt(filter, 'resourceSubscriptions') : [];
    const asked: string[] = [];
    const granted: string[] = [];
    // Over stdio, unrelated messages would otherwise be attributed to this subscription.
    const aside = { ...context, agent: this.agent };
    try {
      for (const uri of new Set(wanted)) {
        asked.push(uri);
        if (await this.subscribe(uri, aside)) {
          granted.push(uri);
        }
      }
      const flags = listChangedFlagsOf(this.capabilities).filter((flag) => filter[flag] === true);
      const notifications = {
        ...Object.fromEntries(flags.map((flag) => [flag, true])),
        ...(granted.length > 0 && { resourceSubscriptions: granted }),
      };
      context.agent.notify(
        createNotification(METHODS.listenAck, JSON.stringify({ notifications })),
      );
      return await this.handshake.connection.untilClosed(context.signal);
    } finally {
      asked.forEach((uri) => this.unsubscribe(uri));
    }
  }

  /** Counts first, or a subscription that ends meanwhile would unsubscribe this one too. */
  private async subscribe(uri: string, context: RequestContext): Promise<boolean> {
    this.subscribers.set(uri, (this.subscribers.get(uri) ?? 0) + 1);
    const { error } = await this.ask('resources/subscribe', { uri }, context);
    return !error;
  }

  private unsubscribe(uri: string): void {
    const left = (this.subscribers.get(uri) ?? 0) - 1;
    if (left > 0) {
      this.subscribers.set(uri, left);
    } else {
      this.subscribers.delete(uri);
      this.sendInBackground('resources/unsubscribe', { uri });
    }
  }

  /** A session has one log level for all calls, so it gets the most verbose one requested. */
  private async lowerLogLevel(level: number, context: RequestContext): Promise<void> {
    if (level !== -1 && level < this.logLevel && isObject(this.capabilities.logging)) {
      this.logLevel = level;
      await this.ask('logging/setLevel', { level: LOG_LEVELS[level] }, context);
    }
  }

  private async needsTask(request: McpRequest): Promise<boolean> {
    if (request.method !== 'tools/call' || !isObject(this.capabilities.tasks)) {
      return false;
    }
    return stringAt(await this.tools.find(request), 'execution', 'taskSupport') === 'required';
  }

  /** Tasks differ between the revisions, so the bridge waits for the result itself. */
  private async runAsTask(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const asTask = editMessage(request, ['params', 'task'], '{}');
    const created = await this.session.request(asTask, context);
    const taskId = stringAt(created.result, 'task', 'taskId');
    if (taskId === undefined) {
      return created;
    }
    try {
      return withMessageId(await this.ask('tasks/result', { taskId }, context), request.id);
    } catch (error) {
      this.sendInBackground('tasks/cancel', { taskId });
      throw toNonRetryable(error);
    }
  }

  private ask(method: string, params: object, context: RequestContext): Promise<McpResponse> {
    return this.session.request(createRequest(method, JSON.stringify(params)), context);
  }

  private sendInBackground(method: string, params: object): void {
    const signal = AbortSignal.timeout(BACKGROUND_TIMEOUT_MS);
    this.ask(method, params, { signal, agent: this.agent }).catch(() => undefined);
  }
}

function onlyLogsFrom(level: number, agent: AgentPeer): AgentPeer {
  const isWanted = ({ method, params }: McpNotification): boolean =>
    method !== 'notifications/message' ||
    (level !== -1 && LOG_LEVELS.indexOf(stringAt(params, 'level') ?? '') >= level);
  return {
    ...agent,
    notify: (notification) => isWanted(notification) && agent.notify(notification),
  };
}

/** Turns the result of `initialize` into that of `server/discover`. */
function toDiscoverResult(initialized: McpResponse): McpResponse {
  const serverInfo = readJsonAt(initialized.text, ['result', 'serverInfo']);
  let result = editMessage(initialized, ['result', 'capabilities', 'tasks'], undefined);
  result = editMessage(result, ['result', '_meta', META_KEYS.serverInfo], serverInfo);
  return editMessageFields(result, ['result'], {
    protocolVersion: undefined,
    serverInfo: undefined,
    supportedVersions: JSON.stringify([STATELESS_REVISION]),
  });
}

/** Removes the stateless `_meta` keys, which would switch a dual-revision server to 2026-07-28. */
function withoutStatelessMeta(request: McpRequest): McpRequest {
  const plain = editMessageFields(request, ['params', '_meta'], {
    [META_KEYS.revision]: undefined,
    [META_KEYS.capabilities]: undefined,
    [META_KEYS.clientInfo]: undefined,
    [META_KEYS.logLevel]: undefined,
  });
  const isEmpty = Object.keys(objectAt(plain.params, '_meta')).length === 0;
  return isEmpty ? editMessage(plain, ['params', '_meta'], undefined) : plain;
}

/** Drops answers to URL elicitations: a stateful server expects a plain retry of the call. */
function withoutUrlAnswers(request: McpRequest): McpRequest {
  const answers = Object.entries(objectAt(request.params, 'inputResponses')).filter(([key]) =>
    key.startsWith(URL_KEY),
  );
  if (answers.some(([, answer]) => stringAt(answer, 'action') !== 'accept')) {
    const message =
      'The server needs the user to open a web page first, and that request was declined.';
    throw new RefusalError('invalid-params', message);
  }
  return answers.length > 0
    ? editMessage(request, ['params', 'inputResponses'], undefined)
    : request;
}

/** Translates -32002 and -32042, which MCP 2026-07-28 forbids (Error Codes). */
function toStatelessError({ method }: McpRequest, response: McpResponse): McpResponse {
  if (response.error?.code === RESOURCE_NOT_FOUND) {
    return editMessage(response, ['error', 'code'], String(rpcErrorCodeOf('invalid-params')));
  }
  if (response.error?.code !== URL_ELICITATION_REQUIRED) {
    return response;
  }
  const inputRequests = urlElicitationsOf(response).map((params, index): [string, string] => [
    `${URL_KEY}${index}`,
    `{"method":"elicitation/create","params":${removeJsonAt(params, ['elicitationId'])}}`,
  ]);
  return inputRequests.length === 0 || !allowsInputRequired(method)
    ? editMessage(response, ['error', 'code'], String(rpcErrorCodeOf('upstream-unavailable')))
    : createResponse(
        response.id,
        `{"resultType":"input_required","inputRequests":${toJsonObject(inputRequests)}}`,
      );
}
