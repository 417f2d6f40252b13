import { objectAt, stringAt } from '../../platform/json/values.js';
import { envelopeOf, type Envelope } from '../../proxy/wire/envelope.js';
import { elementsOf, readJson } from '../../proxy/wire/json-text.js';
import {
  createNotification,
  freshId,
  withId,
  type Notification,
  type Request,
} from '../../proxy/wire/message.js';
import { parseText, type Parsed } from '../../proxy/wire/parse.js';
import { SessionState } from '../../proxy/wire/session-state.js';
import { LIST_FLAGS } from '../../proxy/wire/stateless.js';

const OPEN_BRACKET = 0x5b;
const CANCELLED = 'notifications/cancelled';

/** A request that will never be answered now. */
export interface Lost {
  readonly id: string;
  readonly tool: string | undefined;
}

/**
 * What the shim must remember to carry an agent over to another daemon: which requests await an
 * answer, and how the session was set up. It parses only the few messages that set something up.
 */
export class Ledger {
  /** The agent's requests, by id. */
  private readonly pending = new Map<string, { method: string | undefined; line: Buffer }>();
  /** The ids of the requests that the agent has been sent and has yet to answer. */
  private readonly questions = new Set<string>();
  /** The ids of our own requests, whose answers the agent must not see. */
  private readonly replayed = new Set<string>();
  private session: { opener: Request; lists: string[]; state: SessionState } | undefined;

  get isWaiting(): boolean {
    return this.pending.size > 0;
  }

  noteFromAgent(line: Buffer): void {
    for (const [{ id, method, isResponse }, member] of membersOfLine(line)) {
      if (isResponse) {
        this.questions.delete(id ?? '');
      } else if (id !== undefined || method === undefined) {
        // What is no message at all is answered too, with an error.
        this.pending.set(id ?? 'null', { method, line: member });
      } else if (method === CANCELLED) {
        this.pending.delete(cancelledId(member));
      }
    }
  }

  /** Whether the line is for the agent. */
  noteFromDaemon(line: Buffer): boolean {
    for (const [{ id, method, isResponse }, member] of membersOfLine(line)) {
      if (isResponse) {
        if (this.replayed.delete(id ?? '')) {
          return false;
        }
        this.settle(id ?? 'null', member);
      } else if (id !== undefined) {
        this.questions.add(id);
      } else if (method === CANCELLED) {
        this.questions.delete(cancelledId(member));
      }
    }
    return true;
  }

  takePending(): Lost[] {
    const lost = Array.from(this.pending, ([id, { method, line }]) => {
      const call = method === 'tools/call' ? parseText(line.toString()) : undefined;
      return { id, tool: call?.kind === 'request' ? stringAt(call.params, 'name') : undefined };
    });
    this.pending.clear();
    return lost;
  }

  /** Takes back the server's questions: the next daemon could take a late answer for another's. */
  withdrawQuestions(): Notification[] {
    const ids = [...this.questions];
    this.questions.clear();
    return ids.map((id) => createNotification(CANCELLED, `{"requestId":${id}}`));
  }

  /** What opens the agent's session anew. It holds no call: one may have run already. */
  replay(): (Request | Notification)[] {
    if (!this.session) {
      return [];
    }
    const opener = withId(this.session.opener, freshId());
    const setUp = this.session.state.replay();
    [opener, ...setUp].forEach(({ id }) => this.replayed.add(id));
    return [opener, createNotification('notifications/initialized'), ...setUp];
  }

  /** The config, and so any list, may have changed while no daemon could say so. */
  listChanges(): Notification[] {
    return (this.session?.lists ?? []).map((list) =>
      createNotification(`notifications/${list}/list_changed`),
    );
  }

  private settle(id: string, answer: Buffer): void {
    const asked = this.pending.get(id);
    this.pending.delete(id);
    if (asked && (asked.method === 'initialize' || SessionState.isChangedBy(asked.method))) {
      this.remember(parseText(asked.line.toString()), parseText(answer.toString()));
    }
  }

  private remember(request: Parsed, response: Parsed): void {
    if (request.kind !== 'request' || response.kind !== 'response' || response.error) {
      return;
    }
    if (request.method === 'initialize') {
      const lists = [...LIST_FLAGS.keys()].filter(
        (list) => objectAt(response.result, 'capabilities', list).listChanged === true,
      );
      this.session = { opener: request, lists, state: new SessionState() };
    } else {
      this.session?.state.observe(request);
    }
  }
}

function membersOfLine(line: Buffer): [Envelope, Buffer][] {
  const isBatch =
    line.find((byte) => byte > 0x20) === OPEN_BRACKET &&
    parseText(line.toString()).kind === 'batch';
  const members = isBatch ? elementsOf(line.toString()).map((text) => Buffer.from(text)) : [line];
  return members.map((member) => [envelopeOf(member), member]);
}

function cancelledId(line: Buffer): string {
  const message = parseText(line.toString());
  const path = ['params', 'requestId'];
  return (message.kind === 'notification' && readJson(message.text, path)) || '';
}
