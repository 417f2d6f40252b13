import { RefusalError } from '../../../enforcement/refusal.js';
import {
  isObject,
  objectAt,
  stringAt,
  stringsAt,
  type JsonObject,
} from '../../../platform/json/values.js';
import { toAbortSignal } from '../../../platform/network/signal.js';
import type { RequestContext, AgentPeer } from '../../endpoint.js';
import { waitAtMost } from '../../rpc/cancellation.js';
import {
  createNotification,
  createRequest,
  editMessage,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  LISTEN_ACK_METHOD,
  listChangedFlagsOf,
  allowsInputRequired,
  DISCOVER_METHOD,
  LISTEN_METHOD,
  META_KEYS,
} from '../../wire/stateless.js';
import { toNonRetryable } from '../errors.js';
import type { CompletedHandshake } from '../handshake.js';
import { INITIALIZED_METHOD, type StatefulSession } from './stateful-session.js';
import {
  toDiscoverResult,
  toStatelessError,
  withoutStatelessMeta,
  withoutUrlAnswers,
} from './to-stateless.js';
import type { ToolCatalog } from './tool-catalog.js';
import type { UpstreamSession } from './upstream-session.js';

const LOG_LEVELS = 'debug info notice warning error critical alert emergency'.split(' ');
const TELL_TIMEOUT_MS = 5000;
/** How long a request that cannot carry a question may seem to be held up by one. */
const BLOCKED_MS = 1000;

/**
 * Lets a stateless agent use a server that needs a session. The server's requests go up as they
 * are, to be judged by the gate; the agent's edge turns them into `input_required`.
 */
export class StatefulServerBridge implements UpstreamSession {
  readonly handshake: CompletedHandshake;
  readonly tools: ToolCatalog;
  private readonly capabilities: JsonObject;
  /** How many listens want each resource. */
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

  async request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    if (request.method === DISCOVER_METHOD) {
      // Now, so that what the server asks at the start is known before the first call.
      void this.session.notify(createNotification(INITIALIZED_METHOD));
      return withMessageId(toDiscoverResult(this.handshake.response), request.id);
    }
    if (request.method === LISTEN_METHOD) {
      return this.listen(request, call);
    }
    if (!allowsInputRequired(request.method)) {
      return this.forwardWithoutInput(request, call);
    }
    this.calls += 1;
    return this.forward(request, call).finally(() => (this.calls -= 1));
  }

  async notify(notification: McpNotification): Promise<void> {
    await this.session.notify(notification);
  }

  private async forward(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const level = LOG_LEVELS.indexOf(stringAt(request.params, '_meta', META_KEYS.logLevel) ?? '');
    const filtered = { ...call, agent: onlyLogsFrom(level, call.agent) };
    const plain = withoutStatelessMeta(withoutUrlAnswers(request));
    await this.lowerLogLevel(level, filtered);
    const response = (await this.needsTask(plain))
      ? await this.runAsTask(plain, filtered)
      : await this.session.request(plain, filtered);
    return toStatelessError(request, response);
  }

  /**
   * A question waits for a call that can carry it. A server that will not finish a list until it
   * is answered gets an error, not a deadlock.
   */
  private forwardWithoutInput(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const ask: AgentPeer['request'] = async (question, signal) => {
      const withdrawal = new AbortController();
      const answer = call.agent.request(
        question,
        AbortSignal.any([toAbortSignal(signal), withdrawal.signal]),
      );
      const isMoving = await waitAtMost(
        BLOCKED_MS,
        Promise.allSettled([Promise.race([answer, response])]),
      );
      if (isMoving || this.calls > 0) {
        return answer;
      }
      withdrawal.abort();
      const why = 'A stateless agent can be asked only during a call, and none is under way.';
      throw new RefusalError('unknown-method', why);
    };
    const response = this.forward(request, { ...call, agent: { ...call.agent, request: ask } });
    return response;
  }

  /** The session's notifications reach the listen through the agent's edge, by its filter. */
  private async listen(request: McpRequest, call: RequestContext): Promise<never> {
    const filter = objectAt(request.params, 'notifications');
    const canSubscribe = objectAt(this.capabilities, 'resources').subscribe === true;
    const wanted = canSubscribe ? stringsAt(filter, 'resourceSubscriptions') : [];
    const asked: string[] = [];
    const granted: string[] = [];
    // Over stdio, whatever the server says meanwhile would be taken for part of the listen.
    const aside = { ...call, agent: this.agent };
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
      call.agent.notify(createNotification(LISTEN_ACK_METHOD, JSON.stringify({ notifications })));
      return await this.handshake.connection.untilClosed(call.signal);
    } finally {
      asked.forEach((uri) => this.unsubscribe(uri));
    }
  }

  /** Counts before the server answers, or a listen that ends meanwhile would unsubscribe this one. */
  private async subscribe(uri: string, call: RequestContext): Promise<boolean> {
    this.subscribers.set(uri, (this.subscribers.get(uri) ?? 0) + 1);
    const { error } = await this.ask('resources/subscribe', { uri }, call);
    return !error;
  }

  private unsubscribe(uri: string): void {
    const left = (this.subscribers.get(uri) ?? 0) - 1;
    if (left > 0) {
      this.subscribers.set(uri, left);
    } else {
      this.subscribers.delete(uri);
      this.tell('resources/unsubscribe', { uri });
    }
  }

  /** A session has one level for all calls, so it gets the lowest that any has asked for. */
  private async lowerLogLevel(level: number, call: RequestContext): Promise<void> {
    if (level !== -1 && level < this.logLevel && isObject(this.capabilities.logging)) {
      this.logLevel = level;
      await this.ask('logging/setLevel', { level: LOG_LEVELS[level] }, call);
    }
  }

  private async needsTask(request: McpRequest): Promise<boolean> {
    if (request.method !== 'tools/call' || !isObject(this.capabilities.tasks)) {
      return false;
    }
    return stringAt(await this.tools.find(request), 'execution', 'taskSupport') === 'required';
  }

  /** The two eras' tasks differ, so the bridge waits for the result on the agent's behalf. */
  private async runAsTask(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const created = await this.session.request(
      editMessage(request, ['params', 'task'], '{}'),
      call,
    );
    const taskId = stringAt(created.result, 'task', 'taskId');
    if (taskId === undefined) {
      return created;
    }
    try {
      return withMessageId(await this.ask('tasks/result', { taskId }, call), request.id);
    } catch (error) {
      this.tell('tasks/cancel', { taskId });
      throw toNonRetryable(error);
    }
  }

  private ask(method: string, params: object, call: RequestContext): Promise<McpResponse> {
    return this.session.request(createRequest(method, JSON.stringify(params)), call);
  }

  private tell(method: string, params: object): void {
    const signal = AbortSignal.timeout(TELL_TIMEOUT_MS);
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
