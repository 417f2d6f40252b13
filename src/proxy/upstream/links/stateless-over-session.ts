import type { Call, Peer } from '../../endpoint.js';
import { elementsOf, objectOf, readJson, removeJson } from '../../wire/json-text.js';
import {
  createNotification,
  createRequest,
  createResult,
  edit,
  isObject,
  objectAt,
  stringAt,
  stringsAt,
  withId,
  without,
  type JsonObject,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import { codeOf } from '../../wire/refusal.js';
import {
  ACKNOWLEDGED,
  announcedLists,
  DISCOVER,
  LISTEN,
  META,
  STATELESS_REVISION,
} from '../../wire/stateless.js';
import { afterStart } from '../failure.js';
import type { Handshake } from '../handshake.js';
import type { Link } from './link.js';
import type { SessionLink } from './session-link.js';
import type { ToolCatalog } from './tool-catalog.js';

const LOG_LEVELS = 'debug info notice warning error critical alert emergency'.split(' ');
const RESOURCE_NOT_FOUND = -32002;
const URL_ELICITATION_REQUIRED = -32042;
const TELL_TIMEOUT_MS = 5000;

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
  private logLevel = LOG_LEVELS.length;

  constructor(private readonly session: SessionLink) {
    this.handshake = session.handshake;
    this.tools = session.tools;
    this.capabilities = objectAt(session.handshake.greeting.result, 'capabilities');
  }

  async request(request: Request, call: Call): Promise<Response> {
    if (request.method === DISCOVER) {
      // Now, so that what the server asks at the start is known before the first call.
      this.session.notify(createNotification('notifications/initialized'));
      return withId(toDiscovery(this.handshake.greeting), request.id);
    }
    if (request.method === LISTEN) {
      return this.listen(request, call);
    }
    const level = LOG_LEVELS.indexOf(stringAt(request.params, '_meta', META.logLevel) ?? '');
    await this.lowerLogLevel(level, call);
    const filtered = { ...call, agent: onlyLogsFrom(level, call.agent) };
    const plain = withoutIdentity(request);
    const response = (await this.needsTask(plain))
      ? await this.runAsTask(plain, filtered)
      : await this.session.request(plain, filtered);
    return translateError(response);
  }

  notify(notification: Notification): void {
    this.session.notify(notification);
  }

  /** The session's notifications reach the listen through the agent's edge, by its filter. */
  private async listen(request: Request, call: Call): Promise<never> {
    const filter = objectAt(request.params, 'notifications');
    const canSubscribe = objectAt(this.capabilities, 'resources').subscribe === true;
    const wanted = canSubscribe ? stringsAt(filter, 'resourceSubscriptions') : [];
    const granted: string[] = [];
    try {
      for (const uri of new Set(wanted)) {
        if (await this.subscribe(uri, call)) {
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
      granted.forEach((uri) => this.unsubscribe(uri, call.agent));
    }
  }

  private async subscribe(uri: string, call: Call): Promise<boolean> {
    const { error } = await this.ask('resources/subscribe', { uri }, call);
    if (!error) {
      this.subscribers.set(uri, (this.subscribers.get(uri) ?? 0) + 1);
    }
    return !error;
  }

  private unsubscribe(uri: string, agent: Peer): void {
    const left = (this.subscribers.get(uri) ?? 0) - 1;
    if (left > 0) {
      this.subscribers.set(uri, left);
    } else {
      this.subscribers.delete(uri);
      this.tell('resources/unsubscribe', { uri }, agent);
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
      this.tell('tasks/cancel', { taskId }, call.agent);
      throw afterStart(error);
    }
  }

  private ask(method: string, params: object, call: Call): Promise<Response> {
    return this.session.request(createRequest(method, JSON.stringify(params)), call);
  }

  private tell(method: string, params: object, agent: Peer): void {
    const signal = AbortSignal.timeout(TELL_TIMEOUT_MS);
    this.ask(method, params, { signal, agent }).catch(() => undefined);
  }
}

function toDiscovery(greeting: Response): Response {
  const serverInfo = readJson(greeting.text, ['result', 'serverInfo']);
  let discovery = without(greeting, ['result'], ['protocolVersion', 'serverInfo']);
  discovery = edit(discovery, ['result', 'capabilities', 'tasks'], undefined);
  discovery = edit(discovery, ['result', '_meta', META.serverInfo], serverInfo);
  return edit(discovery, ['result', 'supportedVersions'], JSON.stringify([STATELESS_REVISION]));
}

/** A server that knows both eras would take these entries for a switch to the other. */
function withoutIdentity(request: Request): Request {
  const keys = [META.revision, META.capabilities, META.clientInfo, META.logLevel];
  const plain = without(request, ['params', '_meta'], keys);
  const isEmpty = Object.keys(objectAt(plain.params, '_meta')).length === 0;
  return isEmpty ? edit(plain, ['params', '_meta'], undefined) : plain;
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

/** The stateless revision forbids two of the older codes. */
function translateError(response: Response): Response {
  if (response.error?.code === RESOURCE_NOT_FOUND) {
    return edit(response, ['error', 'code'], String(codeOf('invalid-params')));
  }
  if (response.error?.code !== URL_ELICITATION_REQUIRED) {
    return response;
  }
  const elicitations = elementsOf(readJson(response.text, ['error', 'data', 'elicitations']));
  const inputRequests = elicitations.map((params, index): [string, string] => [
    `url-${index}`,
    `{"method":"elicitation/create","params":${removeJson(params, ['elicitationId'])}}`,
  ]);
  return elicitations.length === 0
    ? edit(response, ['error', 'code'], String(codeOf('upstream-unavailable')))
    : createResult(
        response.id,
        `{"resultType":"input_required","inputRequests":${objectOf(inputRequests)}}`,
      );
}
