import { Refusal } from '../../../enforcement/refusal.js';
import { toAbortSignal } from '../../../network/signal.js';
import {
  isObject,
  objectAt,
  stringAt,
  stringsAt,
  type JsonObject,
} from '../../../platform/json/values.js';
import type { Call, Peer } from '../../endpoint.js';
import { within } from '../../rpc/cancellation.js';
import {
  createNotification,
  createRequest,
  edit,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import {
  ACKNOWLEDGED,
  announcedLists,
  canAskForInput,
  DISCOVER,
  LISTEN,
  META,
} from '../../wire/stateless.js';
import { afterStart } from '../failure.js';
import type { Handshake } from '../handshake.js';
import type { Link } from './link.js';
import { INITIALIZED, type SessionLink } from './session-link.js';
import { toDiscovery, translateError, withoutIdentity, withoutUrlAnswers } from './to-stateless.js';
import type { ToolCatalog } from './tool-catalog.js';

const LOG_LEVELS = 'debug info notice warning error critical alert emergency'.split(' ');
const TELL_TIMEOUT_MS = 5000;
/** How long a request that cannot carry a question may seem to be held up by one. */
const BLOCKED_MS = 1000;

/**
 * Lets a stateless agent use a server that needs a session. The server's requests go up as they
 * are, to be judged by the gate; the agent's edge turns them into `input_required`.
 */
export class StatelessOverSession implements Link {
  readonly handshake: Handshake;
  readonly tools: ToolCatalog;
  private readonly capabilities: JsonObject;
  /** How many listens want each resource. */
  private readonly subscribers = new Map<string, number>();
  private calls = 0;
  private logLevel = LOG_LEVELS.length;

  constructor(
    private readonly session: SessionLink,
    private readonly agent: Peer,
  ) {
    this.handshake = session.handshake;
    this.tools = session.tools;
    this.capabilities = objectAt(session.handshake.greeting.result, 'capabilities');
  }

  async request(request: Request, call: Call): Promise<Response> {
    if (request.method === DISCOVER) {
      // Now, so that what the server asks at the start is known before the first call.
      void this.session.notify(createNotification(INITIALIZED));
      return withId(toDiscovery(this.handshake.greeting), request.id);
    }
    if (request.method === LISTEN) {
      return this.listen(request, call);
    }
    if (!canAskForInput(request.method)) {
      return this.forwardWithoutInput(request, call);
    }
    this.calls += 1;
    return this.forward(request, call).finally(() => (this.calls -= 1));
  }

  async notify(notification: Notification): Promise<void> {
    await this.session.notify(notification);
  }

  private async forward(request: Request, call: Call): Promise<Response> {
    const level = LOG_LEVELS.indexOf(stringAt(request.params, '_meta', META.logLevel) ?? '');
    const filtered = { ...call, agent: onlyLogsFrom(level, call.agent) };
    const plain = withoutIdentity(withoutUrlAnswers(request));
    await this.lowerLogLevel(level, filtered);
    const response = (await this.needsTask(plain))
      ? await this.runAsTask(plain, filtered)
      : await this.session.request(plain, filtered);
    return translateError(request, response);
  }

  /**
   * A question waits for a call that can carry it. A server that will not finish a list until it
   * is answered gets an error, not a deadlock.
   */
  private forwardWithoutInput(request: Request, call: Call): Promise<Response> {
    const ask: Peer['request'] = async (question, signal) => {
      const withdrawal = new AbortController();
      const answer = call.agent.request(
        question,
        AbortSignal.any([toAbortSignal(signal), withdrawal.signal]),
      );
      const isMoving = await within(
        BLOCKED_MS,
        Promise.allSettled([Promise.race([answer, response])]),
      );
      if (isMoving || this.calls > 0) {
        return answer;
      }
      withdrawal.abort();
      const why = 'A stateless agent can be asked only during a call, and none is under way.';
      throw new Refusal('unknown-method', why);
    };
    const response = this.forward(request, { ...call, agent: { ...call.agent, request: ask } });
    return response;
  }

  /** The session's notifications reach the listen through the agent's edge, by its filter. */
  private async listen(request: Request, call: Call): Promise<never> {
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
      const flags = announcedLists(this.capabilities).filter((flag) => filter[flag] === true);
      const notifications = {
        ...Object.fromEntries(flags.map((flag) => [flag, true])),
        ...(granted.length > 0 && { resourceSubscriptions: granted }),
      };
      call.agent.notify(createNotification(ACKNOWLEDGED, JSON.stringify({ notifications })));
      return await this.handshake.connection.untilClosed(call.signal);
    } finally {
      asked.forEach((uri) => this.unsubscribe(uri));
    }
  }

  /** Counts before the server answers, or a listen that ends meanwhile would unsubscribe this one. */
  private async subscribe(uri: string, call: Call): Promise<boolean> {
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
  private async lowerLogLevel(level: number, call: Call): Promise<void> {
    if (level !== -1 && level < this.logLevel && isObject(this.capabilities.logging)) {
      this.logLevel = level;
      await this.ask('logging/setLevel', { level: LOG_LEVELS[level] }, call);
    }
  }

  private async needsTask(request: Request): Promise<boolean> {
    if (request.method !== 'tools/call' || !isObject(this.capabilities.tasks)) {
      return false;
    }
    return stringAt(await this.tools.find(request), 'execution', 'taskSupport') === 'required';
  }

  /** The two eras' tasks differ, so the bridge waits for the result on the agent's behalf. */
  private async runAsTask(request: Request, call: Call): Promise<Response> {
    const created = await this.session.request(edit(request, ['params', 'task'], '{}'), call);
    const taskId = stringAt(created.result, 'task', 'taskId');
    if (taskId === undefined) {
      return created;
    }
    try {
      return withId(await this.ask('tasks/result', { taskId }, call), request.id);
    } catch (error) {
      this.tell('tasks/cancel', { taskId });
      throw afterStart(error);
    }
  }

  private ask(method: string, params: object, call: Call): Promise<Response> {
    return this.session.request(createRequest(method, JSON.stringify(params)), call);
  }

  private tell(method: string, params: object): void {
    const signal = AbortSignal.timeout(TELL_TIMEOUT_MS);
    this.ask(method, params, { signal, agent: this.agent }).catch(() => undefined);
  }
}

function onlyLogsFrom(level: number, agent: Peer): Peer {
  const isWanted = ({ method, params }: Notification): boolean =>
    method !== 'notifications/message' ||
    (level !== -1 && LOG_LEVELS.indexOf(stringAt(params, 'level') ?? '') >= level);
  return {
    ...agent,
    notify: (notification) => isWanted(notification) && agent.notify(notification),
  };
}
