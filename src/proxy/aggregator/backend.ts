import { EventEmitter, once } from 'node:events';
import { rpcErrorCodeOf, type RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt } from '../../platform/json/json-text.js';
import { arrayAt, objectAt, stringAt } from '../../platform/json/values.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { AgentPeer, McpEndpoint, RequestContext } from '../endpoint.js';
import { waitAtMost } from '../rpc.js';
import { ServerProxy, type ServerProxyOptions } from '../server-proxy.js';
import { UpstreamError } from '../upstream/errors.js';
import {
  createNotification,
  createRequest,
  editMessage,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { collectListPages } from '../wire/pages.js';
import { isHandshakeMethod, isStatelessMessage, statelessParamsFor } from '../wire/protocol.js';
import { listItemNames, PROMPT_LIST, RESOURCE_LIST, TOOL_LIST, type McpListKind } from './lists.js';
import {
  prefixResultTaskIds,
  prefixTaskIds,
  aggregatorResourceUri,
  unprefixTaskIds,
} from './names.js';

const LIST_TIMEOUT_MS = 120_000;
/** Each retry adds an audit record, so retries stop after about half an hour. */
const RETRY_SECONDS = [5, 10, 20, 40, 80, 160, 300, 600, 600];
const MAX_LINKS = 1000;
const MAX_NAMES = 10_000;

/** One server behind the aggregate endpoint, with what is needed to route messages to it. */
export class Backend {
  readonly proxy: McpEndpoint;
  /** The server's response to the last handshake, once it has succeeded. */
  handshakeResult: McpResponse | undefined;
  /** Resources linked from the server's results. They may not appear in any list. */
  readonly linkedUris = new Set<string>();
  /** The resources that the agent has named by their alias. */
  readonly aliasedUris = new Set<string>();
  /** The progress tokens of the server's requests that the agent has not answered yet. */
  readonly progressTokens = new Set<string>();
  /** Every tool and prompt name ever listed, since an agent may call one that is now hidden. */
  readonly names = new Set<string>();
  /** The last list of each kind that the server returned. */
  readonly lists = new Map<McpListKind, McpResponse>();
  private readonly lagging = new Set<McpListKind>();
  private readonly events = new EventEmitter().setMaxListeners(0);
  private retry: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly name: string,
    private readonly agent: AgentPeer,
    openProxy: (agent: AgentPeer) => McpEndpoint,
  ) {
    this.proxy = openProxy(this.relay(agent));
  }

  /** True until the handshake shows that the server lacks the capability. */
  mayOffer(capability: string): boolean {
    const result = this.handshakeResult?.result;
    return !result || capability in objectAt(result, 'capabilities');
  }

  async request(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const relayed = { ...context, agent: this.relay(context.agent) };
    const response = await this.proxy.request(unprefixTaskIds(this.name, request), relayed);
    if (isHandshakeMethod(request.method)) {
      this.handshakeResult = response.error ? undefined : response;
    }
    if (!response.error) {
      this.rememberLinkedUris(response);
      this.events.emit('answered');
    }
    return prefixResultTaskIds(this.name, request, response);
  }

  /** Resolves when the server next answers a request successfully. */
  async nextAnswer(signal: AbortSignal): Promise<void> {
    await once(this.events, 'answered', { signal });
  }

  /**
   * Returns the server's list, or the previous one after `waitMs`. A late list is announced with
   * `list_changed`, and until it arrives later calls do not wait for this server.
   */
  async list(
    kind: McpListKind,
    request: McpRequest,
    context: RequestContext,
    waitMs: number,
  ): Promise<McpResponse | undefined> {
    if (!this.mayOffer(kind.capability) || this.lagging.has(kind)) {
      return this.lists.get(kind);
    }
    const listing = this.fetch(kind, request, context);
    if ((await waitAtMost(waitMs, listing)) === undefined) {
      this.lagging.add(kind);
      void listing.then((hasChanged) => {
        this.lagging.delete(kind);
        if (hasChanged && kind.changed) {
          this.agent.notify(createNotification(kind.changed));
        }
      });
    }
    return this.lists.get(kind);
  }

  reconfigure(): void {
    this.lists.clear();
    this.handshakeResult = undefined;
    this.proxy.reconfigure();
  }

  close(cause: RefusalError): void {
    this.isClosed = true;
    clearTimeout(this.retry);
    this.proxy.close(cause);
  }

  /** Retries a server that is down and announces its return, since agents list only once. */
  private retryLater(request: McpRequest, tries: number): void {
    const seconds = RETRY_SECONDS[tries];
    if (seconds === undefined || this.isClosed) {
      return;
    }
    const retry = async (): Promise<void> => {
      if (await this.fetch(TOOL_LIST, request, { agent: this.agent }, tries + 1)) {
        for (const { capability, changed } of [TOOL_LIST, PROMPT_LIST, RESOURCE_LIST]) {
          if (changed && this.mayOffer(capability)) {
            this.agent.notify(createNotification(changed));
          }
        }
      }
    };
    this.retry = setTimeout(() => void retry(), seconds * 1000).unref();
  }

  /** Resolves with whether the list differs from the last one. */
  private async fetch(
    kind: McpListKind,
    request: McpRequest,
    { agent }: Pick<RequestContext, 'agent'>,
    tries = 0,
  ): Promise<boolean> {
    const context = { agent, signal: AbortSignal.timeout(LIST_TIMEOUT_MS) };
    const items = (): string | undefined =>
      readJsonAt(this.lists.get(kind)?.text ?? '{}', ['result', kind.key]);
    const send = (page: McpRequest): Promise<McpResponse> => this.request(page, context);
    const list = await collectListPages(request, kind.key, send).catch(() => undefined);
    if (kind === TOOL_LIST) {
      clearTimeout(this.retry);
      if (list?.error?.code === rpcErrorCodeOf('upstream-unavailable')) {
        this.retryLater(request, tries);
      }
    }
    const before = items();
    if (list && !list.error) {
      this.lists.set(kind, list);
      addAll(this.names, kind.field === 'name' ? listItemNames(kind, list) : [], MAX_NAMES);
    } else {
      this.lists.delete(kind);
    }
    return items() !== before;
  }

  private rememberLinkedUris({ result }: McpResponse): void {
    const blocks = [
      ...arrayAt(result, 'content'),
      ...arrayAt(result, 'messages').map((each) => objectAt(each, 'content')),
    ];
    const uris = blocks.flatMap(
      (block) => stringAt(block, 'uri') ?? stringAt(block, 'resource', 'uri') ?? [],
    );
    addAll(this.linkedUris, uris, MAX_LINKS);
  }

  /** Wraps `agent` to translate task ids and resource URIs to their aggregated names. */
  private relay(agent: AgentPeer): AgentPeer {
    return {
      request: async (request, signal) => {
        const token = readJsonAt(request.text, ['params', '_meta', 'progressToken']) ?? '';
        this.progressTokens.add(token);
        try {
          const response = await agent.request(prefixTaskIds(this.name, request), signal);
          return unprefixTaskIds(this.name, response);
        } finally {
          this.progressTokens.delete(token);
        }
      },
      notify: (notification) =>
        agent.notify(this.withAlias(prefixTaskIds(this.name, notification))),
    };
  }

  private withAlias(notification: McpNotification): McpNotification {
    const name = stringAt(notification.params, 'uri') ?? '';
    if (notification.method !== 'notifications/resources/updated' || !this.aliasedUris.has(name)) {
      return notification;
    }
    const alias = aggregatorResourceUri({ server: this.name, name });
    return editMessage(notification, ['params', 'uri'], JSON.stringify(alias));
  }
}

/** The backends that have completed a handshake, or all of them if none has. */
export function connectedBackendsOrAll(backends: Backend[]): Backend[] {
  const connected = backends.filter(({ handshakeResult }) => handshakeResult);
  return connected.length > 0 ? connected : backends;
}

/** Adds to a set, and evicts the oldest entries beyond `limit`. */
function addAll(known: Set<string>, added: readonly string[], limit: number): void {
  added.forEach((each) => known.add(each));
  if (known.size > limit) {
    [...known].slice(0, -limit).forEach((each) => known.delete(each));
  }
}

/** The backends that one agent may use, in config order. */
export class BackendSet {
  all: Backend[] = [];

  constructor(
    private readonly options: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    this.update();
  }

  get names(): string[] {
    return this.all.map(({ name }) => name);
  }

  /** How long a slow server may delay a response that merges all servers. */
  get waitMs(): number {
    return this.options.enforcement.config.current.limits.list_wait_seconds * 1000;
  }

  find(name: string | undefined): Backend | undefined {
    return this.all.find((backend) => backend.name === name);
  }

  /** Adds and closes backends to match the config. Returns the added ones. */
  update(): Backend[] {
    const before = this.all;
    const names = [...this.options.enforcement.config.current.servers.keys()];
    this.all = names
      .filter((name) => this.caller.mayUse(name))
      .map((name) => this.find(name) ?? this.createBackend(name));
    for (const backend of before.filter((each) => !this.all.includes(each))) {
      backend.close(new UpstreamError(backend.name, 'was removed from the config'));
    }
    return this.all.filter((backend) => !before.includes(backend));
  }

  /** Fetches every backend's list. `cause` is the agent's message that needs the lists. */
  async lists(
    kind: McpListKind,
    cause: McpRequest | McpNotification,
    context: RequestContext,
  ): Promise<Map<string, McpResponse | undefined>> {
    const isRequest = cause.kind === 'request';
    const params = isRequest && isStatelessMessage(cause) ? statelessParamsFor(cause) : '{}';
    const request =
      isRequest && cause.method === kind.method
        ? editMessage(cause, ['params', 'cursor'], undefined)
        : createRequest(kind.method, params);
    const { all, waitMs } = this;
    const lists = await Promise.all(all.map((each) => each.list(kind, request, context, waitMs)));
    return new Map(all.map(({ name }, index) => [name, lists[index]]));
  }

  private createBackend(name: string): Backend {
    const { options, caller } = this;
    return new Backend(name, this.agent, (agent) => new ServerProxy(options, name, caller, agent));
  }
}
