import type { LimitsConfig } from '../../config/schema.js';
import { errorCodeOf, quoteName, RefusalError } from '../../enforcement/refusal.js';
import { readJsonAt, writeJsonAt } from '../../platform/json/json-text.js';
import { arrayAt, stringAt } from '../../platform/json/values.js';
import { LightAbortController } from '../../platform/network/signal.js';
import { InFlightLimit } from '../backpressure/in-flight-limit.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { RequestContext, McpEndpoint, AgentPeer } from '../endpoint.js';
import { waitAtMost } from '../rpc/cancellation.js';
import type { ServerProxyOptions } from '../server-proxy.js';
import { toDiscoverRequest } from '../upstream/handshake-requests.js';
import {
  createNotification,
  createResult,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../wire/message.js';
import { listItemsOf, withListItems } from '../wire/pages.js';
import {
  isHandshakeMethod,
  isStatelessMessage,
  LIST_CHANGED_FLAGS,
  LISTEN_METHOD,
} from '../wire/stateless.js';
import { BackendSet } from './backend-set.js';
import type { Backend } from './backend.js';
import { mergeHandshakeResults } from './handshake.js';
import { LIST_KINDS_BY_METHOD, mergeBackendLists } from './lists.js';
import { BackendRouter } from './router.js';
import { AggregatedSubscriptions } from './subscriptions.js';

/** Answers after which a method of unknown meaning is offered to the next server. */
const NOT_HERE: unknown[] = [
  errorCodeOf('unknown-method'),
  errorCodeOf('denied-by-policy'),
  errorCodeOf('profile-missing'),
];

/** Each gate has its own limits. These are wider, so that one stuck server does not use them up. */
const ALLOWANCES = 4;

/** All the servers that an agent may use, as one. Each stays behind its own gate. */
export class Aggregator implements McpEndpoint {
  private readonly backends: BackendSet;
  private readonly router: BackendRouter;
  private readonly listens: AggregatedSubscriptions;
  private readonly requests: InFlightLimit;
  /** What belongs to no one request is done with this. */
  private readonly background: RequestContext;
  private readonly announcing = new Set<string>();
  /** The agent's handshake and log level, to be told to a server that is added later. */
  private handshakeRequest: McpRequest | undefined;
  private logLevel: McpRequest | undefined;
  private isInUse = false;

  constructor(
    private readonly services: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: AgentPeer,
  ) {
    const peer: AgentPeer = { ...agent, notify: (notification) => this.relay(notification) };
    this.background = { signal: new LightAbortController(), agent: peer };
    this.backends = new BackendSet(services, caller, peer);
    this.router = new BackendRouter(this.backends);
    this.listens = new AggregatedSubscriptions(this.backends, this.router);
    const limits = (): LimitsConfig => services.enforcement.config.current.limits;
    this.requests = new InFlightLimit({ what: 'requests', limits, times: ALLOWANCES });
  }

  private get hasSession(): boolean {
    return this.handshakeRequest?.method === 'initialize';
  }

  async request(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const size = request.text.length;
    const refusal = this.requests.acquire(size);
    if (refusal) {
      throw refusal;
    }
    try {
      return await this.answer(request, call);
    } finally {
      this.requests.release(size);
    }
  }

  notify(notification: McpNotification): void {
    if (notification.method.startsWith('notifications/')) {
      this.audienceOf(notification).forEach(({ proxy: gate }) => gate.notify(notification));
      return;
    }
    this.router.route(notification, this.background).then(
      (destination) => {
        const members = destination ? [destination.backend] : this.backends.all;
        members.forEach(({ proxy: gate }) => gate.notify(destination?.message ?? notification));
      },
      (error: unknown) =>
        this.caller
          .createAuditor(this.services.enforcement)
          .rejected({ method: notification.method }, RefusalError.from(error)),
    );
  }

  reconfigure(): void {
    const before = this.backends.names.join();
    const added = this.backends.update();
    this.backends.all.forEach((member) => member.reconfigure());
    // The change may have let in a server that was refused, or mended one. The rest answer at once.
    if (this.handshakeRequest) {
      void this.tell(this.backends.all, this.handshakeRequest);
    }
    if (this.logLevel) {
      void this.tell(added, this.logLevel);
    }
    added.forEach((member) => this.listens.addBackend(member));
    const changed =
      this.backends.names.join() === before ? ['tools'] : [...LIST_CHANGED_FLAGS.keys()];
    for (const list of this.isInUse ? changed : []) {
      this.relay(createNotification(`notifications/${list}/list_changed`));
    }
  }

  close(cause: RefusalError): void {
    this.listens.close(cause);
    this.backends.all.forEach((member) => member.close(cause));
  }

  private async answer(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const { id, method } = request;
    const kind = LIST_KINDS_BY_METHOD.get(method);
    this.isInUse = true;
    if (isHandshakeMethod(method)) {
      this.handshakeRequest =
        isStatelessMessage(request) && this.hasSession ? this.handshakeRequest : request;
      await this.tell(this.backends.all, request);
      return mergeHandshakeResults(request, this.backends.all);
    }
    if (!this.hasSession && !isStatelessMessage(request)) {
      throw new RefusalError('no-session', 'No session is open. Send "initialize" first.');
    }
    if (kind) {
      const report = (name: string): void =>
        this.services.enforcement.log(
          `Two ${kind.key} are named ${quoteName(name)}; the second is left out.`,
        );
      return mergeBackendLists(kind, id, await this.backends.lists(kind, request, call), report);
    }
    if (method === LISTEN_METHOD) {
      return this.listens.listen(request, call);
    }
    if (method === 'ping') {
      return createResult(id);
    }
    if (method === 'logging/setLevel') {
      this.logLevel = request;
      await this.tell(
        this.backends.all.filter((member) => member.mayOffer('logging')),
        request,
      );
      return createResult(id);
    }
    const destination = await this.router.route(request, call);
    return destination
      ? asNamed(
          request,
          destination.message,
          await destination.backend.request(destination.message, call),
        )
      : this.offer(request, call);
  }

  /** Sends a request to several servers, and waits only for those that are prompt. */
  private async tell(members: readonly Backend[], request: McpRequest): Promise<void> {
    const answers = members.map((member) => member.request(request, this.background));
    await waitAtMost(this.backends.waitMs, Promise.all(answers));
  }

  /** A method that names no server goes to each that is up, in turn, until one knows it. */
  private async offer(request: McpRequest, call: RequestContext): Promise<McpResponse> {
    const { all: members } = this.backends;
    if (!this.handshakeRequest) {
      this.handshakeRequest = toDiscoverRequest(request);
      await this.tell(members, this.handshakeRequest);
    }
    const greeted = members.filter(({ handshakeResult: greeting }) => greeting);
    let response: McpResponse | undefined;
    for (const member of greeted.length > 0 ? greeted : members) {
      response = await member.request(request, call);
      if (!NOT_HERE.includes(response.error?.code)) {
        break;
      }
    }
    if (!response) {
      throw new RefusalError(
        'unknown-method',
        `No server has the method ${quoteName(request.method)}.`,
      );
    }
    return response;
  }

  private audienceOf({ method, text }: McpNotification): Backend[] {
    const token = readJsonAt(text, ['params', 'progressToken']) ?? 'null';
    return this.backends.all.filter(
      ({ progressTokens: tokens }) => method !== 'notifications/progress' || tokens.has(token),
    );
  }

  /** When the rules change, every gate announces it. The agent needs to hear it once. */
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

/** A resource that was read under an alias comes back under it. */
function asNamed(asked: McpRequest, sent: McpRequest, response: McpResponse): McpResponse {
  const [alias, uri] = [asked, sent].map(({ params }) => stringAt(params, 'uri'));
  const contents = arrayAt(response.result, 'contents');
  if (alias === uri || contents.length === 0) {
    return response;
  }
  const items = listItemsOf(response, 'contents').map((item, index) =>
    stringAt(contents[index], 'uri') === uri
      ? writeJsonAt(item, ['uri'], JSON.stringify(alias))
      : item,
  );
  return withListItems(response, 'contents', items);
}
