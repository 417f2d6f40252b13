import { Admission, type AdmissionServices } from '../enforcement/authorize.js';
import { CallAuditor, Recorded, type JournalServices } from '../enforcement/call-auditor.js';
import { subjectOf, type Subject } from '../enforcement/call.js';
import { Judge, type JudgeServices } from '../enforcement/policy-evaluator.js';
import { Refusal } from '../enforcement/refusal.js';
import { Enclosures } from '../enforcement/task-tracker.js';
import { isHousekeeping } from '../policy/decide.js';
import type { ConnectedAgent } from './connected-agent.js';
import type { Call, Endpoint, Peer } from './endpoint.js';
import { Allowance } from './flow/allowance.js';
import { LARGE_MESSAGE, pauseForOthers } from './flow/pause.js';
import { Sentry, type SentryServices } from './gate/sentry.js';
import type { ProcessOwners } from './process-owners.js';
import { announceListChanges, checkSize, conceal, isFailure, refusalReply } from './replies.js';
import { Cancellation } from './rpc/cancellation.js';
import type { Dialer } from './upstream/dialer.js';
import { Upstream } from './upstream/upstream.js';
import {
  createNotification,
  edit,
  withId,
  type Notification,
  type Request,
  type Response,
} from './wire/message.js';
import { filterItems } from './wire/pages.js';
import { isHandshake, isStateless, LISTEN } from './wire/stateless.js';

export interface GateServices
  extends JournalServices, JudgeServices, AdmissionServices, SentryServices {
  readonly dialer: Dialer;
  readonly processOwners: ProcessOwners;
}

/** Stands between one agent connection and one server. Every message, either way, passes here. */
export class ServerProxy implements Endpoint {
  private readonly judge: Judge;
  private readonly journal: CallAuditor;
  private readonly upstream: Upstream;
  private readonly sentry: Sentry;
  private readonly admission: Admission;
  private readonly enclosures: Enclosures;
  private readonly requests: Record<Subject['from'], Allowance>;
  private readonly notifications: Allowance;
  private isInUse = false;

  constructor(
    private readonly services: GateServices,
    private readonly server: string,
    private readonly caller: ConnectedAgent,
    private readonly agent: Peer,
  ) {
    const journal = (this.journal = new CallAuditor(services, caller));
    const allowance = (from: Subject['from'], what: string): Allowance =>
      new Allowance({
        what: `${what} server "${server}"`,
        limits: () => services.config.current.limits,
        brake: caller.brakes[from],
      });
    this.requests = {
      agent: allowance('agent', 'requests to'),
      server: allowance('server', 'requests from'),
    };
    this.notifications = allowance('agent', 'notifications to');
    this.upstream = new Upstream({
      ...services,
      name: server,
      project: caller.credentials.project,
      agent: this.guard(agent),
      brake: caller.brakes.server,
      onHandshake: (handshake) => {
        if (services.config.current.servers.get(server)?.kind === 'stdio') {
          services.processOwners.note(caller, handshake.connection);
        }
        return journal.handshake(handshake);
      },
      onInvalid: ({ envelope: { method }, refusal }) =>
        void journal.rejected({ server, from: 'server', method }, refusal),
    });
    const judge = (this.judge = new Judge(services, caller, this.upstream));
    this.sentry = new Sentry(services, server, caller, journal);
    this.admission = new Admission(services, caller, judge, this.sentry, this.upstream);
    this.enclosures = new Enclosures(server, judge, this.admission, journal, this.upstream);
  }

  async request(request: Request, call: Call): Promise<Response> {
    const subject = subjectOf(this.server, 'agent', request);
    // A block may come while the call waits for its record, a reconnect or its next round.
    const beforeSend = (sent: Request): void => this.judge.enforceBlock(subject, sent);
    const guarded = { ...call, agent: this.guard(call.agent), beforeSend };
    const response = await this.pass(subject, call, () => this.forward(subject, guarded));
    if (response.text.length > LARGE_MESSAGE && isFailure(response)) {
      await pauseForOthers();
    }
    // The id is the agent's own. Masked, it would answer nothing.
    return withId(conceal(response, this.services.redactor), request.id);
  }

  notify(notification: Notification): void {
    const size = notification.text.length;
    const refusal = this.notifications.take(size);
    if (refusal) {
      const subject = subjectOf(this.server, 'agent', notification);
      void this.journal.refused(subject, refusal, this.upstream.profiles);
      return;
    }
    void this.passNotification('agent', notification, () =>
      this.upstream.notify(notification),
    ).finally(() => this.notifications.giveBack(size));
  }

  reconfigure(): void {
    this.upstream.reconfigure();
    if (this.isInUse) {
      this.agent.notify(createNotification('notifications/tools/list_changed'));
    }
  }

  close(cause: Refusal): void {
    this.admission.close(cause);
    this.upstream.close(cause);
  }

  /** The whole life of a request. Whatever goes wrong on the way, it is answered. */
  private async pass(
    subject: Subject<Request>,
    call: Partial<Call>,
    send: () => Promise<Response>,
  ): Promise<Response> {
    const allowance = this.requests[subject.from];
    const size = subject.message.text.length;
    const refusal = allowance.take(size);
    if (refusal) {
      return this.refuse(subject, refusal);
    }
    try {
      const judgement = await this.admission.admit(subject, call);
      if (isHousekeeping(subject.message.method, false)) {
        return await send();
      }
      const response = await this.journal.around(subject, judgement, this.upstream.profiles, send);
      this.admission.noteAnswer(subject, judgement, response);
      return response;
    } catch (error) {
      return await this.refuse(subject, error);
    } finally {
      allowance.giveBack(size);
    }
  }

  private async forward(subject: Subject<Request>, call: Call): Promise<Response> {
    const { message: request } = subject;
    const { limits } = this.services.config.current;
    this.isInUse ||= request.method === LISTEN;
    const answer = await this.upstream.request(request, call);
    this.isInUse = true;
    const delivered = await this.enclosures.inspect(subject, answer, call.signal);
    const content = delivered ?? (isHousekeeping(request.method, false) ? undefined : subject);
    const response = content
      ? await this.sentry.screen(content, answer)
      : await this.present(request, answer);
    const isStdio = this.caller.credentials.transport === 'stdio';
    return isStdio ? checkSize(response, this.server, limits.max_stdio_response_bytes) : response;
  }

  /** Fits what a server says of itself to what this agent may use. */
  private async present(request: Request, answer: Response): Promise<Response> {
    if (answer.error || !(isHandshake(request.method) || request.method === 'tools/list')) {
      return answer;
    }
    const response = this.sentry.withhold(await this.upstream.open(request), request, answer);
    if (isHandshake(request.method)) {
      return announceListChanges(response);
    }
    const list = filterItems(response, 'tools', (tool) => !this.judge.hides(this.server, tool));
    // Another agent may be shown other tools, so no cache may share this list.
    return isStateless(request) ? edit(list, ['result', 'cacheScope'], '"private"') : list;
  }

  private async refuse(subject: Subject<Request>, error: unknown): Promise<Response> {
    const refusal = Refusal.from(error instanceof Recorded ? error.cause : error);
    if (!(error instanceof Recorded || error instanceof Cancellation)) {
      await this.journal.refused(subject, refusal, this.upstream.profiles);
    }
    return refusalReply(subject.message, refusal);
  }

  /** Without an id a message can get no error, but it is judged and recorded all the same. */
  private async passNotification(
    from: Subject['from'],
    notification: Notification,
    send: (passed: Notification) => Promise<void> | void,
  ): Promise<void> {
    const subject = subjectOf(this.server, from, notification);
    try {
      if (!isHousekeeping(notification.method, true)) {
        await this.journal.passed(
          subject,
          await this.admission.admit(subject),
          this.upstream.profiles,
          'sent',
        );
      } else {
        // A notification must not overtake a request that waits for the provider.
        const confirming = this.services.identity.settle();
        if (confirming) {
          await confirming;
        }
        this.judge.enforce(subject);
      }
      if (from === 'server' && notification.method === 'notifications/tools/list_changed') {
        this.upstream.forgetTools();
      }
      const isTask = from === 'server' && notification.method === 'notifications/tasks';
      const delivered = isTask ? await this.enclosures.inspect(subject, notification) : undefined;
      const passed = delivered ? await this.sentry.screen(delivered, notification) : notification;
      this.judge.enforceBlock(delivered ?? subject);
      await send(passed);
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
      request: (request, signal) => {
        const subject = subjectOf(this.server, 'server', request);
        return this.pass(subject, { signal }, async () => {
          this.judge.enforceBlock(subject);
          const answer = await agent.request(conceal(request, redactor), signal);
          // The answer is content on its way out, and the user may have blocked since the question.
          this.judge.enforceBlock(subject);
          return answer;
        });
      },
      notify: (notification) =>
        void this.passNotification('server', notification, (passed) =>
          agent.notify(conceal(passed, redactor)),
        ),
    };
  }
}
