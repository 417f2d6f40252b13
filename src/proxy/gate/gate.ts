import { isHousekeeping, type Verdict } from '../../policy/decide.js';
import type { Caller } from '../caller.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import { Cancellation } from '../rpc/cancellation.js';
import type { Dialer } from '../upstream/dialer.js';
import type { Link } from '../upstream/links/link.js';
import type { ServerNotes } from '../upstream/server-notes.js';
import { Upstream } from '../upstream/upstream.js';
import { checkParamHeaders, type McpHeaders } from '../wire/mcp-headers.js';
import {
  createNotification,
  edit,
  stringAt,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { filterItems } from '../wire/pages.js';
import { Refusal } from '../wire/refusal.js';
import { isHandshake, isStateless } from '../wire/stateless.js';
import { Enclosures } from './enclosures.js';
import { Journal, Recorded, type JournalServices } from './journal.js';
import { Judge } from './judge.js';
import { announceListChanges, checkSize, conceal, refusalReply } from './replies.js';
import { subjectOf, type Subject } from './subject.js';

export interface GateServices extends JournalServices {
  readonly dialer: Dialer;
  readonly notes: ServerNotes;
}

/** Stands between one agent connection and one server. Every message, either way, passes here. */
export class Gate implements Endpoint {
  private readonly judge: Judge;
  private readonly journal: Journal;
  private readonly upstream: Upstream;
  private readonly enclosures: Enclosures;
  private isInUse = false;

  constructor(
    private readonly services: GateServices,
    private readonly server: string,
    private readonly caller: Caller,
    private readonly agent: Peer,
  ) {
    const judge = (this.judge = new Judge(services.config, caller));
    const journal = (this.journal = new Journal(services, caller));
    this.upstream = new Upstream({
      ...services,
      name: server,
      project: caller.credentials.project,
      agent: this.guard(agent),
      onHandshake: (handshake) => journal.handshake(handshake),
      onInvalid: ({ envelope: { method }, refusal }) =>
        void journal.rejected({ server, from: 'server', method }, refusal),
    });
    this.enclosures = new Enclosures(server, judge, journal, this.upstream);
  }

  request(request: Request, call: Call): Promise<Response> {
    const guarded = { ...call, agent: this.guard(call.agent) };
    return this.pass('agent', request, () => this.forward(request, guarded), call.paramHeaders);
  }

  notify(notification: Notification): void {
    void this.passNotification('agent', notification, () => this.upstream.notify(notification));
  }

  reconfigure(): void {
    this.upstream.reconfigure();
    if (this.isInUse) {
      this.agent.notify(createNotification('notifications/tools/list_changed'));
    }
  }

  close(cause: Refusal): void {
    this.upstream.close(cause);
  }

  /** The whole life of a request. Whatever goes wrong on the way, it is answered. */
  private async pass(
    from: Subject['from'],
    request: Request,
    send: () => Promise<Response>,
    headers?: McpHeaders,
  ): Promise<Response> {
    const subject = subjectOf(this.server, from, request);
    const response = await this.admit(subject, headers)
      .then((verdict) =>
        isHousekeeping(request.method, false)
          ? send()
          : this.journal.around(subject, verdict, this.upstream.profiles, send),
      )
      .catch((error: unknown) => this.refuse(subject, request, error));
    return from === 'agent' ? conceal(response, this.services.redactor) : response;
  }

  /** Rules come first, so that a refused agent starts no server; then the server's profiles. */
  private async admit(subject: Subject, headers?: McpHeaders): Promise<Verdict> {
    const { config } = this.services;
    const { from, message, tool } = subject;
    const judgedUnder = config.current;
    const verdict = this.judge.enforce(subject);
    if (from === 'agent') {
      const link = await this.upstream.open(message);
      if (headers && tool !== undefined && message.kind === 'request') {
        await checkHeaders(link, message, headers);
      }
    }
    return config.current === judgedUnder ? verdict : this.admit(subject, headers);
  }

  private async forward(request: Request, call: Call): Promise<Response> {
    const { limits } = this.services.config.current;
    const response = this.present(request, await this.upstream.request(request, call));
    this.isInUse = true;
    await this.enclosures.inspect(request, response);
    const isStdio = this.caller.credentials.transport === 'stdio';
    return isStdio ? checkSize(response, this.server, limits.max_stdio_response_bytes) : response;
  }

  /** Fits what a server says of itself to what this agent may use. */
  private present(request: Request, response: Response): Response {
    if (isHandshake(request.method)) {
      return announceListChanges(response);
    }
    if (request.method !== 'tools/list' || response.error) {
      return response;
    }
    const isShown = (tool: unknown): boolean =>
      !this.judge.hides(this.server, stringAt(tool, 'name') ?? '');
    const list = filterItems(response, 'tools', isShown);
    // Another agent may be shown other tools, so no cache may share this list.
    return isStateless(request) ? edit(list, ['result', 'cacheScope'], '"private"') : list;
  }

  private async refuse(subject: Subject, request: Request, error: unknown): Promise<Response> {
    const refusal = Refusal.from(error instanceof Recorded ? error.cause : error);
    if (!(error instanceof Recorded || error instanceof Cancellation)) {
      await this.journal.refused(subject, refusal, this.upstream.profiles);
    }
    return refusalReply(request, refusal);
  }

  /** Without an id a message can get no error, but it is judged and recorded all the same. */
  private async passNotification(
    from: Subject['from'],
    notification: Notification,
    send: () => void,
  ): Promise<void> {
    const subject = subjectOf(this.server, from, notification);
    try {
      if (!isHousekeeping(notification.method, true)) {
        await this.journal.passed(
          subject,
          await this.admit(subject),
          this.upstream.profiles,
          'sent',
        );
      } else {
        this.judge.enforce(subject);
      }
      if (from === 'server' && notification.method === 'notifications/tasks') {
        await this.enclosures.inspect(notification, notification);
      }
      send();
    } catch (error) {
      if (!(error instanceof Recorded)) {
        await this.journal.refused(subject, Refusal.from(error), this.upstream.profiles);
      }
    }
  }

  /** The same agent, reached through the gate. */
  private guard(agent: Peer): Peer {
    const { redactor } = this.services;
    return {
      request: (request, signal) =>
        this.pass('server', request, () => agent.request(conceal(request, redactor), signal)),
      notify: (notification) =>
        void this.passNotification('server', notification, () =>
          agent.notify(conceal(notification, redactor)),
        ),
    };
  }
}

/** A mismatch may be our own, if the tool has changed since it was listed. */
async function checkHeaders({ tools }: Link, call: Request, headers: McpHeaders): Promise<void> {
  try {
    checkParamHeaders(call, await tools.find(call), headers);
  } catch {
    tools.forget();
    checkParamHeaders(call, await tools.find(call), headers);
  }
}
