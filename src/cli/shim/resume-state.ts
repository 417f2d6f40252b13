import { jsonElements, readJsonAt } from '../../platform/json/json-text.js';
import { objectAt, stringAt } from '../../platform/json/values.js';
import { scanEnvelope, type MessageEnvelope } from '../../proxy/wire/envelope.js';
import {
  createNotification,
  newRequestId,
  withMessageId,
  type McpNotification,
  type McpRequest,
} from '../../proxy/wire/message.js';
import { parseMessage, type ParsedFrame } from '../../proxy/wire/parse.js';
import { LIST_CHANGED_FLAGS } from '../../proxy/wire/protocol.js';
import { SessionReplay } from '../../proxy/wire/session-replay.js';

const OPEN_BRACKET = 0x5b;
const CANCELLED = 'notifications/cancelled';

/** A request that will never be answered now. */
export interface UnansweredRequest {
  readonly id: string;
  readonly tool: string | undefined;
}

/**
 * What the shim must remember to carry an agent over to another daemon: which requests await an
 * answer, and how the session was set up. It parses only the few messages that set something up.
 */
export class ResumeState {
  /** The agent's requests, by id. */
  private readonly pending = new Map<string, { method: string | undefined; line: Buffer }>();
  /** The ids of the requests that the agent has been sent and has yet to answer. */
  private readonly serverRequests = new Set<string>();
  /** The ids of our own requests, whose answers the agent must not see. */
  private readonly replayed = new Set<string>();
  private session: { opener: McpRequest; lists: string[]; state: SessionReplay } | undefined;

  get isWaiting(): boolean {
    return this.pending.size > 0;
  }

  noteFromAgent(line: Buffer): void {
    for (const [{ id, method, isResponse }, member] of membersOfLine(line)) {
      if (isResponse) {
        this.serverRequests.delete(id ?? '');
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
        this.serverRequests.add(id);
      } else if (method === CANCELLED) {
        this.serverRequests.delete(cancelledId(member));
      }
    }
    return true;
  }

  takePending(): UnansweredRequest[] {
    const lost = Array.from(this.pending, ([id, { method, line }]) => {
      const call = method === 'tools/call' ? parseMessage(line.toString()) : undefined;
      return { id, tool: call?.kind === 'request' ? stringAt(call.params, 'name') : undefined };
    });
    this.pending.clear();
    return lost;
  }

  /** Takes back the server's questions: the next daemon could take a late answer for another's. */
  cancelServerRequests(): McpNotification[] {
    const ids = [...this.serverRequests];
    this.serverRequests.clear();
    return ids.map((id) => createNotification(CANCELLED, `{"requestId":${id}}`));
  }

  /** What opens the agent's session anew. It holds no call: one may have run already. */
  replay(): (McpRequest | McpNotification)[] {
    if (!this.session) {
      return [];
    }
    const opener = withMessageId(this.session.opener, newRequestId());
    const setUp = this.session.state.replay();
    [opener, ...setUp].forEach(({ id }) => this.replayed.add(id));
    return [opener, createNotification('notifications/initialized'), ...setUp];
  }

  /** The config, and so any list, may have changed while no daemon could say so. */
  listChanges(): McpNotification[] {
    return (this.session?.lists ?? []).map((list) =>
      createNotification(`notifications/${list}/list_changed`),
    );
  }

  private settle(id: string, answer: Buffer): void {
    const asked = this.pending.get(id);
    this.pending.delete(id);
    if (asked && (asked.method === 'initialize' || SessionReplay.isChangedBy(asked.method))) {
      this.remember(parseMessage(asked.line.toString()), parseMessage(answer.toString()));
    }
  }

  private remember(request: ParsedFrame, response: ParsedFrame): void {
    if (request.kind !== 'request' || response.kind !== 'response' || response.error) {
      return;
    }
    if (request.method === 'initialize') {
      const lists = [...LIST_CHANGED_FLAGS.keys()].filter(
        (list) => objectAt(response.result, 'capabilities', list).listChanged === true,
      );
      this.session = { opener: request, lists, state: new SessionReplay() };
    } else {
      this.session?.state.observe(request);
    }
  }
}

function membersOfLine(line: Buffer): [MessageEnvelope, Buffer][] {
  const isBatch =
    line.find((byte) => byte > 0x20) === OPEN_BRACKET &&
    parseMessage(line.toString()).kind === 'batch';
  const members = isBatch ? jsonElements(line.toString()).map((text) => Buffer.from(text)) : [line];
  return members.map((member) => [scanEnvelope(member), member]);
}

function cancelledId(line: Buffer): string {
  const message = parseMessage(line.toString());
  const path = ['params', 'requestId'];
  return (message.kind === 'notification' && readJsonAt(message.text, path)) || '';
}
