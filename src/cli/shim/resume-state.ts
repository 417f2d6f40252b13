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
import { SessionRestorer } from '../../proxy/wire/session-replay.js';

const OPEN_BRACKET = 0x5b;
const CANCELLED = 'notifications/cancelled';

/**
 * What the shim must remember to carry an agent over to another daemon: which requests await an
 * answer, and how the session was set up. It parses only the few messages that set something up.
 */
export class ShimResumeState {
  /** The agent's requests, by id. */
  private readonly pending = new Map<string, { method: string | undefined; line: Buffer }>();
  /** The ids of the requests that the agent has been sent and has yet to answer. */
  private readonly serverRequests = new Set<string>();
  /** The ids of our own requests, whose answers the agent must not see. */
  private readonly replayed = new Set<string>();
  private session: { handshake: McpRequest; lists: string[]; state: SessionRestorer } | undefined;

  get isWaiting(): boolean {
    return this.pending.size > 0;
  }

  noteFromAgent(line: Buffer): void {
    for (const [{ id, method, isResponse }, message] of messagesOfLine(line)) {
      if (isResponse) {
        this.serverRequests.delete(id ?? '');
      } else if (id !== undefined || method === undefined) {
        // A line that is not a valid message also gets a reply: an error whose id is null.
        this.pending.set(id ?? 'null', { method, line: message });
      } else if (method === CANCELLED) {
        this.pending.delete(cancelledId(message));
      }
    }
  }

  /** Returns false for the reply to a replayed request, which the agent must not see. */
  noteFromDaemon(line: Buffer): boolean {
    for (const [{ id, method, isResponse }, message] of messagesOfLine(line)) {
      if (isResponse) {
        if (this.replayed.delete(id ?? '')) {
          return false;
        }
        this.settle(id ?? 'null', message);
      } else if (id !== undefined) {
        this.serverRequests.add(id);
      } else if (method === CANCELLED) {
        this.serverRequests.delete(cancelledId(message));
      }
    }
    return true;
  }

  /** Forgets and returns the requests that the daemon will now never answer. */
  takePending(): { id: string; tool: string | undefined }[] {
    const unanswered = Array.from(this.pending, ([id, { method, line }]) => {
      const call = method === 'tools/call' ? parseMessage(line.toString()) : undefined;
      return { id, tool: call?.kind === 'request' ? stringAt(call.params, 'name') : undefined };
    });
    this.pending.clear();
    return unanswered;
  }

  /** Needed because the next daemon could mistake a late reply for one to its own request. */
  cancelServerRequests(): McpNotification[] {
    const ids = [...this.serverRequests];
    this.serverRequests.clear();
    return ids.map((id) => createNotification(CANCELLED, `{"requestId":${id}}`));
  }

  /** The messages that set the session up again. Calls are never replayed, as they may have run. */
  replay(): (McpRequest | McpNotification)[] {
    if (!this.session) {
      return [];
    }
    const handshake = withMessageId(this.session.handshake, newRequestId());
    const setUp = this.session.state.replay();
    [handshake, ...setUp].forEach(({ id }) => this.replayed.add(id));
    return [handshake, createNotification('notifications/initialized'), ...setUp];
  }

  /** The config, and so any list, may have changed while no daemon could say so. */
  listChanges(): McpNotification[] {
    return (this.session?.lists ?? []).map((list) =>
      createNotification(`notifications/${list}/list_changed`),
    );
  }

  private settle(id: string, answer: Buffer): void {
    const request = this.pending.get(id);
    this.pending.delete(id);
    if (
      request &&
      (request.method === 'initialize' || SessionRestorer.isChangedBy(request.method))
    ) {
      this.remember(parseMessage(request.line.toString()), parseMessage(answer.toString()));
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
      this.session = { handshake: request, lists, state: new SessionRestorer() };
    } else {
      this.session?.state.observe(request);
    }
  }
}

function messagesOfLine(line: Buffer): [MessageEnvelope, Buffer][] {
  const isBatch =
    line.find((byte) => byte > 0x20) === OPEN_BRACKET &&
    parseMessage(line.toString()).kind === 'batch';
  const messages = isBatch
    ? jsonElements(line.toString()).map((text) => Buffer.from(text))
    : [line];
  return messages.map((message) => [scanEnvelope(message), message]);
}

function cancelledId(line: Buffer): string {
  const message = parseMessage(line.toString());
  const path = ['params', 'requestId'];
  return (message.kind === 'notification' && readJsonAt(message.text, path)) || '';
}
