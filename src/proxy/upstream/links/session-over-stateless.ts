import { objectAt, stringAt } from '../../../platform/json/values.js';
import type { Call, Peer } from '../../endpoint.js';
import { within } from '../../rpc/cancellation.js';
import { objectOf } from '../../wire/json-text.js';
import {
  createRequest,
  createResult,
  edit,
  withId,
  type Notification,
  type Request,
  type Response,
} from '../../wire/message.js';
import { announcedLists, identityOf, LISTEN, META } from '../../wire/stateless.js';
import type { Handshake } from '../handshake.js';
import { completeCall } from './complete-call.js';
import type { Link } from './link.js';
import { StandingListen } from './standing-listen.js';
import type { StatelessLink } from './stateless-link.js';
import { toGreeting, toSessionResult } from './to-session.js';
import type { ToolCatalog } from './tool-catalog.js';

/** The first call waits this long for the server to confirm that it will announce changes. */
const LISTEN_WAIT_MS = 1000;
const ENDED_WITH_SESSIONS = new Set([
  'notifications/initialized',
  'notifications/roots/list_changed',
]);

/** Lets an agent that needs a session use a stateless server. The session exists here alone. */
export class SessionOverStateless implements Link {
  readonly handshake: Handshake;
  readonly tools: ToolCatalog;
  private readonly meta: Map<string, string>;
  private readonly resources = new Map<string, StandingListen>();
  private listening: Promise<unknown> | undefined;

  constructor(
    private readonly server: StatelessLink,
    private readonly agent: Peer,
  ) {
    this.handshake = server.handshake;
    this.tools = server.tools;
    this.meta = new Map(identityOf(server.handshake.opener));
    // In a session a server may log until it is told otherwise; a stateless one must be asked.
    if ('logging' in objectAt(server.handshake.greeting.result, 'capabilities')) {
      this.meta.set(META.logLevel, '"debug"');
    }
  }

  async request(request: Request, call: Call): Promise<Response> {
    if (request.method === 'initialize') {
      return toGreeting(request, this.handshake);
    }
    await this.listenForLists();
    const uri = stringAt(request.params, 'uri') ?? '';
    switch (request.method) {
      case 'ping':
        return createResult(request.id);
      case 'logging/setLevel':
        this.meta.set(META.logLevel, JSON.stringify(stringAt(request.params, 'level') ?? 'info'));
        return createResult(request.id);
      case 'resources/subscribe':
        return withId(await this.subscribe(uri), request.id);
      case 'resources/unsubscribe':
        this.unsubscribe(uri);
        return createResult(request.id);
      default:
        return this.forward(request, call);
    }
  }

  async notify(notification: Notification): Promise<void> {
    void this.listenForLists();
    if (!ENDED_WITH_SESSIONS.has(notification.method)) {
      await this.server.notify(notification);
    }
  }

  private async forward(request: Request, call: Call): Promise<Response> {
    const response = await completeCall(this.identify(request), call, this.server);
    return withId(toSessionResult(request, response), request.id);
  }

  private identify(request: Request): Request {
    return [...this.meta].reduce(
      (identified, [key, value]) => edit(identified, ['params', '_meta', key], value),
      request,
    );
  }

  private listenForLists(): Promise<unknown> {
    if (!this.listening) {
      const flags = announcedLists(objectAt(this.handshake.greeting.result, 'capabilities'));
      const filter = Object.fromEntries(flags.map((flag) => [flag, true]));
      this.listening =
        flags.length > 0 ? within(LISTEN_WAIT_MS, this.listen(filter).opened) : Promise.resolve();
    }
    return this.listening;
  }

  /** One listen for each resource, so that adding one never interrupts another. */
  private async subscribe(uri: string): Promise<Response> {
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

  private listen(filter: object): StandingListen {
    const params = objectOf([['notifications', JSON.stringify(filter)]]);
    return new StandingListen(
      this.server,
      this.identify(createRequest(LISTEN, params)),
      this.agent,
    );
  }
}
