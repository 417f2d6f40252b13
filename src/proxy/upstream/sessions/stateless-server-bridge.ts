import { toJsonObject } from '../../../platform/json/json-text.js';
import { objectAt, stringAt } from '../../../platform/json/values.js';
import type { RequestContext, AgentPeer } from '../../endpoint.js';
import { waitAtMost } from '../../rpc/cancellation.js';
import {
  createRequest,
  createResult,
  editMessage,
  withMessageId,
  type McpNotification,
  type McpRequest,
  type McpResponse,
} from '../../wire/message.js';
import {
  listChangedFlagsOf,
  clientMetaOf,
  LISTEN_METHOD,
  META_KEYS,
} from '../../wire/stateless.js';
import type { CompletedHandshake } from '../handshake.js';
import { runToFinalResult } from './complete-call.js';
import { RenewingSubscription } from './renewing-subscription.js';
import type { StatelessSession } from './stateless-session.js';
import { toInitializeResult, toStatefulResult } from './to-stateful.js';
import type { ToolCatalog } from './tool-catalog.js';
import type { UpstreamSession } from './upstream-session.js';

/** The first call waits this long for the server to confirm that it will announce changes. */
const LISTEN_WAIT_MS = 1000;
const ENDED_WITH_SESSIONS = new Set([
  'notifications/initialized',
  'notifications/roots/list_changed',
]);

/** Lets an agent that needs a session use a stateless server, by emulating the session. */
export class StatelessServerBridge implements UpstreamSession {
  readonly handshake: CompletedHandshake;
  readonly tools: ToolCatalog;
  private readonly meta: Map<string, string>;
  private readonly resources = new Map<string, RenewingSubscription>();
  private listening: Promise<unknown> | undefined;

  constructor(
    private readonly server: StatelessSession,
    private readonly agent: AgentPeer,
  ) {
    this.handshake = server.handshake;
    this.tools = server.tools;
    this.meta = new Map(clientMetaOf(server.handshake.agentRequest));
    // A stateful server may log by default, but a stateless one logs only if given a level.
    if ('logging' in objectAt(server.handshake.response.result, 'capabilities')) {
      this.meta.set(META_KEYS.logLevel, '"debug"');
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
        return createResult(request.id);
      case 'logging/setLevel':
        this.meta.set(
          META_KEYS.logLevel,
          JSON.stringify(stringAt(request.params, 'level') ?? 'info'),
        );
        return createResult(request.id);
      case 'resources/subscribe':
        return withMessageId(await this.subscribe(uri), request.id);
      case 'resources/unsubscribe':
        this.unsubscribe(uri);
        return createResult(request.id);
      default:
        return this.forward(request, context);
    }
  }

  async notify(notification: McpNotification): Promise<void> {
    void this.listenForLists();
    if (!ENDED_WITH_SESSIONS.has(notification.method)) {
      await this.server.notify(notification);
    }
  }

  private async forward(request: McpRequest, context: RequestContext): Promise<McpResponse> {
    const response = await runToFinalResult(this.identify(request), context, this.server);
    return withMessageId(toStatefulResult(request, response), request.id);
  }

  private identify(request: McpRequest): McpRequest {
    return [...this.meta].reduce(
      (identified, [key, value]) => editMessage(identified, ['params', '_meta', key], value),
      request,
    );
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
    const params = toJsonObject([['notifications', JSON.stringify(filter)]]);
    return new RenewingSubscription(
      this.server,
      this.identify(createRequest(LISTEN_METHOD, params)),
      this.agent,
    );
  }
}
