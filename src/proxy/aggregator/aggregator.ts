import type { LimitsConfig } from '../../config/schema.js';
import { rpcErrorCodeOf, quoteName, RefusalError } from '../../enforcement/refusal.js';
import { VERSION } from '../../platform/home/version.js';
import {
  jsonEntries,
  readJsonAt,
  toJsonObject,
  writeJsonAt,
} from '../../platform/json/json-text.js';
import { stringAt } from '../../platform/json/values.js';
import { LightAbortController } from '../../platform/network/signal.js';
import { InFlightLimit } from '../backpressure.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { AgentPeer, McpEndpoint, RequestContext } from '../endpoint.js';
import { waitAtMost } from '../rpc.js';
import type { ServerProxyOptions } from '../server-proxy.js';
import { toDiscoverRequest } from '../upstream/handshake.js';
import {
  createNotification,
  createResponse,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { editListItems } from '../wire/pages.js';
import {
  isHandshakeMethod,
  isStatelessMessage,
  LIST_CHANGED_FLAGS,
  META_KEYS,
  METHODS,
  negotiateRevision,
  STATELESS_REVISION,
} from '../wire/protocol.js';
import { BackendSet, connectedBackendsOrAll, type Backend } from './backend.js';
import { LIST_KINDS_BY_METHOD, mergeBackendLists } from './lists.js';
import { serverNamePrefix } from './names.js';
import { BackendRouter } from './router.js';
import { AggregatedSubscriptions } from './subscriptions.js';

/** After these errors, a request that names no server is tried on the next backend. */
const TRY_NEXT_CODES: unknown[] = [
  rpcErrorCodeOf('unknown-method'),
  rpcErrorCodeOf('denied-by-policy'),
  rpcErrorCodeOf('profile-missing'),
];

/** Each backend has its own limits. The total is higher, so one stuck server cannot use it up. */
const LIMIT_MULTIPLIER = 4;

const SERVER_INFO = JSON.stringify({ name: 'mcp-firewall', version: VERSION });

/** Always advertised, because a server that has them may start or be added later. */
const CAPABILITIES = JSON.stringify({
  tools: { listChanged: true },
  prompts: { listChanged: true },
  resources: { listChanged: true, subscribe: true },
  completions: {},
  logging: {},
});

/** Handshake fields that describe a single server, and are left out of the merged result. */
const PER_SERVER_FIELDS = new Set([
  '_meta',
  'resultType',
  'ttlMs',
  'cacheScope',
  'protocolVersion',
  'supportedVersions',
  'serverInfo',
  'instructions',
  'profiles',
  'profile',
]);

/** Presents all the servers that an agent may use as one. Each has its own `ServerProxy`. */
export class Aggregator implements McpEndpoint {
  private readonly backends: BackendSet;
  private readonly router: BackendRouter;
  private readonly subscriptions: AggregatedSubscriptions;
  private readonly requests: InFlightLimit;
  /** The context for messages that belong to no single request of the agent. */
  private readonly background: RequestContext;
  private readonly announcing = new Set<string>();
  /** The agent's handshake and log level, to be replayed to a server that is added later. */
  private handshakeRequest: McpRequest | undefined;
  private logLevel: McpRequest | undefined;
  private isInUse = false;

  constructor(
    private readonly options: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    const peer: AgentPeer = { ...agent, notify: (notification) => this.relay(notification) };
    this.background = { signal: new LightAbortController(), agent: peer };
    this.backends = new BackendSet(options, caller, peer);
    this.router = new BackendRouter(this.backends);
    this.subscriptions = new AggregatedSubscriptions(this.backends, this.router);
    const limits = (): LimitsConfig => options.enforcement.config.current.limits;
    this.requests = new InFlightLimit({ what: 'requests', limits, times: LIMIT_MULTIPLIER });
  }

  private get hasSession(): boolean {
    return this.handshakeRequest?.method === 'initialize';
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const size = request.text.length;
    const refusal = this.requests.acquire(size);
    if (refusal) {
      throw refusal;
    }
    try {
      return await this.answer(request, context);
    } finally {
      this.requests.release(size);
    }
  }

  notify(notification: McpNotification): void {
    if (notification.method.startsWith('notifications/')) {
      this.recipientsOf(notification).forEach(({ proxy }) => proxy.notify(notification));
      return;
    }
    this.router.route(notification, this.background).then(
      (destination) => {
        const backends = destination ? [destination.backend] : this.backends.all;
        backends.forEach(({ proxy }) => proxy.notify(destination?.message ?? notification));
      },
      (error: unknown) =>
        this.caller
          .createAuditor(this.options.enforcement)
          .rejected({ method: notification.method }, RefusalError.from(error)),
    );
  }

  reconfigure(): void {
    const before = this.backends.names.join();
    const added = this.backends.update();
    this.backends.all.forEach((backend) => backend.reconfigure());
    // The change may have fixed a server that was failing. Connected servers answer at once.
    if (this.handshakeRequest) {
      void this.broadcast(this.backends.all, this.handshakeRequest);
    }
    if (this.logLevel) {
      void this.broadcast(added, this.logLevel);
    }
    added.forEach((backend) => this.subscriptions.addBackend(backend));
    const isSameSet = this.backends.names.join() === before;
    const changed = isSameSet ? ['tools'] : LIST_CHANGED_FLAGS.keys();
    for (const list of this.isInUse ? changed : []) {
      this.relay(createNotification(`notifications/${list}/list_changed`));
    }
  }

  close(cause: RefusalError): void {
    this.subscriptions.close(cause);
    this.backends.all.forEach((backend) => backend.close(cause));
  }

  private async answer(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const { id, method } = request;
    const kind = LIST_KINDS_BY_METHOD.get(method);
    this.isInUse = true;
    if (isHandshakeMethod(method)) {
      this.handshakeRequest =
        isStatelessMessage(request) && this.hasSession ? this.handshakeRequest : request;
      await this.broadcast(this.backends.all, request);
      return mergeHandshakeResults(request, this.backends.all);
    }
    if (!this.hasSession && !isStatelessMessage(request)) {
      throw new RefusalError('no-session', 'No session is open. Send "initialize" first.');
    }
    if (kind) {
      const { log } = this.options.enforcement;
      const lists = await this.backends.lists(kind, request, context);
      return mergeBackendLists(kind, id, lists, (name) =>
        log(`Two ${kind.key} are named ${quoteName(name)}; the second is left out.`),
      );
    }
    if (method === METHODS.listen) {
      return this.subscriptions.listen(request, context);
    }
    if (method === 'ping') {
      return createResponse(id);
    }
    if (method === 'logging/setLevel') {
      this.logLevel = request;
      const logging = this.backends.all.filter((backend) => backend.mayOffer('logging'));
      await this.broadcast(logging, request);
      return createResponse(id);
    }
    const destination = await this.router.route(request, context);
    if (!destination) {
      return this.tryEachBackend(request, context);
    }
    const { backend, message } = destination;
    return restoreAlias(request, message, await backend.request(message, context));
  }

  /** Sends a request to several backends, and waits at most `list_wait_seconds` for them. */
  private async broadcast(backends: readonly Backend[], request: McpRequest): Promise<void> {
    const answers = backends.map((backend) => backend.request(request, this.background));
    await waitAtMost(this.backends.waitMs, Promise.all(answers));
  }

  /** Tries a request that names no server on each connected backend, until one handles it. */
  private async tryEachBackend(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const { all: backends } = this.backends;
    if (!this.handshakeRequest) {
      this.handshakeRequest = toDiscoverRequest(request);
      await this.broadcast(backends, this.handshakeRequest);
    }
    let response: McpResponse | undefined;
    for (const backend of connectedBackendsOrAll(backends)) {
      response = await backend.request(request, context);
      if (!TRY_NEXT_CODES.includes(response.error?.code)) {
        break;
      }
    }
    if (!response) {
      const message = `No server has the method ${quoteName(request.method)}.`;
      throw new RefusalError('unknown-method', message);
    }
    return response;
  }

  private recipientsOf({ method, text }: McpNotification): Backend[] {
    const token = readJsonAt(text, ['params', 'progressToken']) ?? 'null';
    const isProgress = method === 'notifications/progress';
    return this.backends.all.filter((backend) => !isProgress || backend.progressTokens.has(token));
  }

  /** Forwards a notification, but only once if all backends announce the same list change. */
  private relay(notification: McpNotification): void {
    const { method, text } = notification;
    if (!method.endsWith('/list_changed')) {
      this.agent.notify(notification);
    } else if (!this.announcing.has(text)) {
      this.announcing.add(text);
      queueMicrotask(() => this.announcing.delete(text));
      this.agent.notify(notification);
    }
  }
}

/** If the agent read a resource by its alias, puts the alias in the result too. */
function restoreAlias(asked: McpRequest, sent: McpRequest, response: McpResponse): McpResponse {
  const [alias, uri] = [asked, sent].map(({ params }) => stringAt(params, 'uri'));
  return editListItems(
    response,
    'contents',
    (item) => alias !== uri && stringAt(item, 'uri') === uri,
    (text) => writeJsonAt(text, ['uri'], JSON.stringify(alias)),
  );
}

/** Builds the aggregate endpoint's handshake result from the backends that have answered. */
function mergeHandshakeResults(request: McpRequest, backends: readonly Backend[]): McpResponse {
  const offered = backends
    .map((backend) => jsonEntries(readJsonAt(backend.handshakeResult?.text ?? '{}', ['result'])))
    .map((entries) => toJsonObject(entries.filter(([key]) => !PER_SERVER_FIELDS.has(key))))
    .reduce(mergeObjects, toJsonObject([['capabilities', CAPABILITIES]]));
  const instructions = backends.flatMap(({ name, handshakeResult }) => {
    const text = stringAt(handshakeResult?.result, 'instructions');
    return text ? `## ${name} (its tools start with "${serverNamePrefix(name)}")\n\n${text}` : [];
  });
  const revision = negotiateRevision(stringAt(request.params, 'protocolVersion'));
  const identity: [string, string][] = isStatelessMessage(request)
    ? [
        ['supportedVersions', JSON.stringify([STATELESS_REVISION])],
        ['_meta', toJsonObject([[META_KEYS.serverInfo, SERVER_INFO]])],
      ]
    : [
        ['protocolVersion', JSON.stringify(revision)],
        ['serverInfo', SERVER_INFO],
      ];
  const fields = [...identity, ...jsonEntries(offered)];
  if (instructions.length > 0) {
    fields.push(['instructions', JSON.stringify(instructions.join('\n\n'))]);
  }
  return createResponse(request.id, toJsonObject(fields));
}

/** Merges two JSON objects recursively. If both have a non-object value, the first wins. */
function mergeObjects(first: string, second: string): string {
  if (!first.startsWith('{')) {
    return first;
  }
  const merged = new Map(jsonEntries(first));
  for (const [key, value] of jsonEntries(second)) {
    const known = merged.get(key);
    merged.set(key, known === undefined ? value : mergeObjects(known, value));
  }
  return toJsonObject(merged);
}
