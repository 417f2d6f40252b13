import { isHousekeeping, type Verdict } from '../../policy/decide.js';
import type { Caller } from '../caller.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import { Cancellation } from '../rpc/cancellation.js';
import type { Dialer } from '../upstream/dialer.js';
import { Upstream } from '../upstream/upstream.js';
import {
  createNotification,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { collectPages } from '../wire/pages.js';
import { Refusal } from '../wire/refusal.js';
import { Journal, type JournalServices } from './journal.js';
import { Judge } from './judge.js';
import {
  announceListChanges,
  checkSize,
  maskErrors,
  refusalReply,
  withoutHiddenTools,
} from './replies.js';
import { subjectOf, type Subject } from './subject.js';

export interface GateServices extends JournalServices {
  readonly dialer: Dialer;
  /** Why each server's last handshake failed. */
  readonly problems: Map<string, string>;
}

/** Stands between one agent connection and one server. Every message, either way, passes here. */
export class Gate implements Endpoint {
  private readonly judge: Judge;
  private readonly journal: Journal;
  private readonly upstream: Upstream;
  private isGreeted = false;

  constructor(
    private readonly services: GateServices,
    private readonly server: string,
    private readonly caller: Caller,
    private readonly agent: Peer,
  ) {
    this.judge = new Judge(services.config, caller);
    this.journal = new Journal(services, caller);
    this.upstream = new Upstream({
      name: server,
      config: services.config,
      dialer: services.dialer,
      project: caller.credentials.project,
      agent: this.guard(agent),
      onHandshake: (opener, handshake) => {
        services.problems.delete(server);
        return this.journal.handshake(subjectOf(server, 'agent', opener), handshake);
      },
      onFailure: ({ message }) => services.problems.set(server, services.redactor.mask(message)),
      onInvalid: ({ envelope: { method }, refusal }) =>
        void this.journal.rejected({ server, from: 'server', method }, refusal),
    });
  }

  request(request: Request, call: Call): Promise<Response> {
    const guarded = { ...call, agent: this.guard(call.agent) };
    return this.pass('agent', request, () => this.forward(request, guarded));
  }

  notify(notification: Notification): void {
    void this.passNotification('agent', notification, () => this.upstream.notify(notification));
  }

  reconfigure(): void {
    this.upstream.reconfigure();
    if (this.isGreeted) {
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
  ): Promise<Response> {
    const subject = subjectOf(this.server, from, request);
    let response: Response;
    const progress = { isOnRecord: false };
    try {
      const verdict = await this.admit(subject);
      response = isHousekeeping(request.method, false)
        ? await send()
        : await this.journal.around(subject, verdict, this.upstream.profiles, () => {
            progress.isOnRecord = true;
            return send();
          });
    } catch (error) {
      const refusal = Refusal.from(error);
      if (!progress.isOnRecord && !(error instanceof Cancellation)) {
        await this.journal.refused(subject, refusal, this.upstream.profiles);
      }
      response = refusalReply(request, refusal);
    }
    return maskErrors(response, this.services.redactor.mask);
  }

  /** Rules come first, so that a refused agent starts no server; then the server's profiles. */
  private async admit(subject: Subject): Promise<Verdict> {
    const { config } = this.services;
    const judgedUnder = config.current;
    const verdict = this.judge.enforce(subject);
    if (subject.from === 'agent') {
      await this.upstream.open(subject.message);
    }
    return config.current === judgedUnder ? verdict : this.admit(subject);
  }

  private async forward(request: Request, call: Call): Promise<Response> {
    const send = (sent: Request): Promise<Response> => this.upstream.request(sent, call);
    let response: Response;
    if (request.method === 'tools/list') {
      const list = await collectPages(request, 'tools', send);
      response = withoutHiddenTools(list, (tool) => this.judge.hides(this.server, tool));
    } else if (request.method === 'initialize') {
      response = announceListChanges(await send(request));
      this.isGreeted = true;
    } else {
      response = await send(request);
    }
    const limit = this.services.config.current.limits.max_stdio_response_bytes;
    const isStdio = this.caller.credentials.transport === 'stdio';
    return isStdio ? checkSize(response, this.server, limit) : response;
  }

  /** Without an id a message can get no error, but it is judged and recorded all the same. */
  private async passNotification(
    from: Subject['from'],
    notification: Notification,
    send: () => void,
  ): Promise<void> {
    const subject = subjectOf(this.server, from, notification);
    try {
      if (isHousekeeping(notification.method, true)) {
        this.judge.enforce(subject);
      } else {
        await this.journal.sent(subject, await this.admit(subject), this.upstream.profiles);
      }
      send();
    } catch (error) {
      await this.journal.refused(subject, Refusal.from(error), this.upstream.profiles);
    }
  }

  /** The same agent, reached through the gate. */
  private guard(agent: Peer): Peer {
    return {
      request: (request, signal) =>
        this.pass('server', request, () => agent.request(request, signal)),
      notify: (notification) =>
        void this.passNotification('server', notification, () => agent.notify(notification)),
    };
  }
}
