import { EventEmitter, once } from 'node:events';
import { codeOf, type Refusal } from '../../enforcement/refusal.js';
import { arrayAt, objectAt, stringAt } from '../../platform/json/values.js';
import type { Call, Endpoint, Peer } from '../endpoint.js';
import { within } from '../rpc/cancellation.js';
import { readJson } from '../wire/json-text.js';
import {
  createNotification,
  edit,
  type Notification,
  type Request,
  type Response,
} from '../wire/message.js';
import { collectPages } from '../wire/pages.js';
import { isHandshake } from '../wire/stateless.js';
import { identifiers, PROMPTS, RESOURCES, TOOLS, type ListKind } from './lists.js';
import { aliasOf } from './names.js';
import { qualify, qualifyResponse, unqualify } from './task-ids.js';

const LIST_TIMEOUT_MS = 120_000;
/** Each try at a server that is down is a record in the log, so they end after about half an hour. */
const RETRY_SECONDS = [5, 10, 20, 40, 80, 160, 300, 600, 600];
const MAX_LINKS = 1000;
const MAX_NAMES = 10_000;

/** One server among all, behind its own gate. */
export class Member {
  readonly gate: Endpoint;
  /** Its answer to the last handshake, once that has come. */
  greeting: Response | undefined;
  /** The resources that its results have pointed to, which need not be in any list. */
  readonly links = new Set<string>();
  /** The resources that the agent has named by their alias. */
  readonly aliased = new Set<string>();
  /** The progress tokens of its requests that the agent is working on. */
  readonly tokens = new Set<string>();
  /** Each tool or prompt that it has listed. An agent may still call one that is hidden by now. */
  readonly names = new Set<string>();
  private readonly lists = new Map<ListKind, Response>();
  private readonly lagging = new Set<ListKind>();
  private readonly events = new EventEmitter().setMaxListeners(0);
  private retry: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly name: string,
    private readonly agent: Peer,
    openGate: (agent: Peer) => Endpoint,
  ) {
    this.gate = openGate(this.relay(agent));
  }

  /** A server that has not said yet may have anything. */
  mayOffer(capability: string): boolean {
    return !this.greeting || capability in objectAt(this.greeting.result, 'capabilities');
  }

  async request(request: Request, call: Call): Promise<Response> {
    const relayed = { ...call, agent: this.relay(call.agent) };
    const response = await this.gate.request(unqualify(this.name, request), relayed);
    if (isHandshake(request.method)) {
      this.greeting = response.error ? undefined : response;
    }
    if (!response.error) {
      this.noteLinks(response);
      this.events.emit('answered');
    }
    return qualifyResponse(this.name, request, response);
  }

  /** Resolves when the server next shows that it is alive. */
  async nextAnswer(signal: AbortSignal): Promise<void> {
    await once(this.events, 'answered', { signal });
  }

  lastList(kind: ListKind): Response | undefined {
    return this.lists.get(kind);
  }

  /**
   * Its list, or the last one if it takes longer than `waitMs`. A late list is announced as a
   * change, and until it comes nobody waits for this server again.
   */
  async list(
    kind: ListKind,
    request: Request,
    call: Call,
    waitMs: number,
  ): Promise<Response | undefined> {
    if (!this.mayOffer(kind.capability) || this.lagging.has(kind)) {
      return this.lists.get(kind);
    }
    const listing = this.fetch(kind, request, call);
    if ((await within(waitMs, listing)) === undefined) {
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
    this.greeting = undefined;
    this.gate.reconfigure();
  }

  close(cause: Refusal): void {
    this.isClosed = true;
    clearTimeout(this.retry);
    this.gate.close(cause);
  }

  /** An agent lists once, and would never learn of a server that was down at that moment. */
  private watchForReturn(request: Request, tries: number): void {
    const seconds = RETRY_SECONDS[tries];
    if (seconds === undefined || this.isClosed) {
      return;
    }
    const look = async (): Promise<void> => {
      if (await this.fetch(TOOLS, request, { agent: this.agent }, tries + 1)) {
        [TOOLS, PROMPTS, RESOURCES]
          .flatMap(({ capability, changed }) =>
            changed && this.mayOffer(capability) ? changed : [],
          )
          .forEach((method) => this.agent.notify(createNotification(method)));
      }
    };
    this.retry = setTimeout(() => void look(), seconds * 1000).unref();
  }

  /** Resolves with whether the list differs from the last one. */
  private async fetch(
    kind: ListKind,
    request: Request,
    { agent }: Pick<Call, 'agent'>,
    tries = 0,
  ): Promise<boolean> {
    const call = { agent, signal: AbortSignal.timeout(LIST_TIMEOUT_MS) };
    const items = (): string | undefined =>
      readJson(this.lists.get(kind)?.text ?? '{}', ['result', kind.key]);
    const list = await collectPages(request, kind.key, (page) => this.request(page, call)).catch(
      () => undefined,
    );
    if (kind === TOOLS) {
      clearTimeout(this.retry);
      if (list?.error?.code === codeOf('upstream-unavailable')) {
        this.watchForReturn(request, tries);
      }
    }
    const before = items();
    if (list && !list.error) {
      this.lists.set(kind, list);
      addAll(this.names, kind.field === 'name' ? identifiers(kind, list) : [], MAX_NAMES);
    } else {
      this.lists.delete(kind);
    }
    return items() !== before;
  }

  private noteLinks({ result }: Response): void {
    const blocks = [
      ...arrayAt(result, 'content'),
      ...arrayAt(result, 'messages').map((each) => objectAt(each, 'content')),
    ];
    const uris = blocks.flatMap(
      (block) => stringAt(block, 'uri') ?? stringAt(block, 'resource', 'uri') ?? [],
    );
    addAll(this.links, uris, MAX_LINKS);
  }

  /** The agent, with this server's tasks and resources named as the agent knows them. */
  private relay(agent: Peer): Peer {
    return {
      request: async (request, signal) => {
        const token = readJson(request.text, ['params', '_meta', 'progressToken']) ?? '';
        this.tokens.add(token);
        try {
          return unqualify(this.name, await agent.request(qualify(this.name, request), signal));
        } finally {
          this.tokens.delete(token);
        }
      },
      notify: (notification) => agent.notify(this.withAlias(qualify(this.name, notification))),
    };
  }

  private withAlias(notification: Notification): Notification {
    const name = stringAt(notification.params, 'uri') ?? '';
    if (notification.method !== 'notifications/resources/updated' || !this.aliased.has(name)) {
      return notification;
    }
    return edit(
      notification,
      ['params', 'uri'],
      JSON.stringify(aliasOf({ server: this.name, name })),
    );
  }
}

/** Beyond `limit`, the oldest are forgotten. */
function addAll(known: Set<string>, added: readonly string[], limit: number): void {
  added.forEach((each) => known.add(each));
  if (known.size > limit) {
    [...known].slice(0, -limit).forEach((each) => known.delete(each));
  }
}
