import type { Limits } from '../../config/schema.js';
import { codeOf, quote, Refusal } from '../../enforcement/refusal.js';
import { Aborter } from '../../network/signal.js';
import { arrayAt, stringAt } from '../../platform/json/values.js';
import type { ConnectedAgent } from '../connected-agent.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import { Allowance } from '../flow/allowance.js';
import { within } from '../rpc/cancellation.js';
import type { ServerProxyOptions } from '../server-proxy.js';
import { asDiscover } from '../upstream/openers.js';
import { readJson, writeJson } from '../wire/json-text.js';
import {
  createNotification,
  createResult,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { itemsOf, withItems } from '../wire/pages.js';
import { isHandshake, isStateless, LIST_FLAGS, LISTEN } from '../wire/stateless.js';
import { mergeGreetings } from './greeting.js';
import { Listens } from './listens.js';
import { LISTS, mergeLists } from './lists.js';
import type { Member } from './member.js';
import { Roster } from './roster.js';
import { Router } from './router.js';

/** Answers after which a method of unknown meaning is offered to the next server. */
const NOT_HERE: unknown[] = [
  codeOf('unknown-method'),
  codeOf('denied-by-policy'),
  codeOf('profile-missing'),
];

/** Each gate has its own limits. These are wider, so that one stuck server does not use them up. */
const ALLOWANCES = 4;

/** All the servers that an agent may use, as one. Each stays behind its own gate. */
export class Hub implements Endpoint {
  private readonly roster: Roster;
  private readonly router: Router;
  private readonly listens: Listens;
  private readonly requests: Allowance;
  /** What belongs to no one request is done with this. */
  private readonly background: Call;
  private readonly announcing = new Set<string>();
  /** The agent's handshake and log level, to be told to a server that is added later. */
  private opener: Request | undefined;
  private logLevel: Request | undefined;
  private isInUse = false;

  constructor(
    private readonly services: ServerProxyOptions,
    private readonly caller: ConnectedAgent,
    private readonly agent: Peer,
  ) {
    const peer: Peer = { ...agent, notify: (notification) => this.relay(notification) };
    this.background = { signal: new Aborter(), agent: peer };
    this.roster = new Roster(services, caller, peer);
    this.router = new Router(this.roster);
    this.listens = new Listens(this.roster, this.router);
    const limits = (): Limits => services.enforcement.config.current.limits;
    this.requests = new Allowance({ what: 'requests', limits, times: ALLOWANCES });
  }

  private get hasSession(): boolean {
    return this.opener?.method === 'initialize';
  }

  async request(request: Request, call: Call): Promise<Response> {
    const size = request.text.length;
    const refusal = this.requests.take(size);
    if (refusal) {
      throw refusal;
    }
    try {
      return await this.answer(request, call);
    } finally {
      this.requests.giveBack(size);
    }
  }

  notify(notification: Notification): void {
    if (notification.method.startsWith('notifications/')) {
      this.audienceOf(notification).forEach(({ gate }) => gate.notify(notification));
      return;
    }
    this.router.route(notification, this.background).then(
      (destination) => {
        const members = destination ? [destination.member] : this.roster.members;
        members.forEach(({ gate }) => gate.notify(destination?.message ?? notification));
      },
      (error: unknown) =>
        this.caller
          .createAuditor(this.services.enforcement)
          .rejected({ method: notification.method }, Refusal.from(error)),
    );
  }

  reconfigure(): void {
    const before = this.roster.names.join();
    const added = this.roster.update();
    this.roster.members.forEach((member) => member.reconfigure());
    // The change may have let in a server that was refused, or mended one. The rest answer at once.
    if (this.opener) {
      void this.tell(this.roster.members, this.opener);
    }
    if (this.logLevel) {
      void this.tell(added, this.logLevel);
    }
    added.forEach((member) => this.listens.welcome(member));
    const changed = this.roster.names.join() === before ? ['tools'] : [...LIST_FLAGS.keys()];
    for (const list of this.isInUse ? changed : []) {
      this.relay(createNotification(`notifications/${list}/list_changed`));
    }
  }

  close(cause: Refusal): void {
    this.listens.close(cause);
    this.roster.members.forEach((member) => member.close(cause));
  }

  private async answer(request: Request, call: Call): Promise<Response> {
    const { id, method } = request;
    const kind = LISTS.get(method);
    this.isInUse = true;
    if (isHandshake(method)) {
      this.opener = isStateless(request) && this.hasSession ? this.opener : request;
      await this.tell(this.roster.members, request);
      return mergeGreetings(request, this.roster.members);
    }
    if (!this.hasSession && !isStateless(request)) {
      throw new Refusal('no-session', 'No session is open. Send "initialize" first.');
    }
    if (kind) {
      const report = (name: string): void =>
        this.services.enforcement.log(
          `Two ${kind.key} are named ${quote(name)}; the second is left out.`,
        );
      return mergeLists(kind, id, await this.roster.lists(kind, request, call), report);
    }
    if (method === LISTEN) {
      return this.listens.listen(request, call);
    }
    if (method === 'ping') {
      return createResult(id);
    }
    if (method === 'logging/setLevel') {
      this.logLevel = request;
      await this.tell(
        this.roster.members.filter((member) => member.mayOffer('logging')),
        request,
      );
      return createResult(id);
    }
    const destination = await this.router.route(request, call);
    return destination
      ? asNamed(
          request,
          destination.message,
          await destination.member.request(destination.message, call),
        )
      : this.offer(request, call);
  }

  /** Sends a request to several servers, and waits only for those that are prompt. */
  private async tell(members: readonly Member[], request: Request): Promise<void> {
    const answers = members.map((member) => member.request(request, this.background));
    await within(this.roster.waitMs, Promise.all(answers));
  }

  /** A method that names no server goes to each that is up, in turn, until one knows it. */
  private async offer(request: Request, call: Call): Promise<Response> {
    const { members } = this.roster;
    if (!this.opener) {
      this.opener = asDiscover(request);
      await this.tell(members, this.opener);
    }
    const greeted = members.filter(({ greeting }) => greeting);
    let response: Response | undefined;
    for (const member of greeted.length > 0 ? greeted : members) {
      response = await member.request(request, call);
      if (!NOT_HERE.includes(response.error?.code)) {
        break;
      }
    }
    if (!response) {
      throw new Refusal('unknown-method', `No server has the method ${quote(request.method)}.`);
    }
    return response;
  }

  private audienceOf({ method, text }: Notification): Member[] {
    const token = readJson(text, ['params', 'progressToken']) ?? 'null';
    return this.roster.members.filter(
      ({ tokens }) => method !== 'notifications/progress' || tokens.has(token),
    );
  }

  /** When the rules change, every gate announces it. The agent needs to hear it once. */
  private relay(notification: Notification): void {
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
function asNamed(asked: Request, sent: Request, response: Response): Response {
  const [alias, uri] = [asked, sent].map(({ params }) => stringAt(params, 'uri'));
  const contents = arrayAt(response.result, 'contents');
  if (alias === uri || contents.length === 0) {
    return response;
  }
  const items = itemsOf(response, 'contents').map((item, index) =>
    stringAt(contents[index], 'uri') === uri
      ? writeJson(item, ['uri'], JSON.stringify(alias))
      : item,
  );
  return withItems(response, 'contents', items);
}
