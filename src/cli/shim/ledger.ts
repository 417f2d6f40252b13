import { envelopeOf, type Envelope } from '../../proxy/wire/envelope.js';
import { elementsOf, readJson } from '../../proxy/wire/json-text.js';
import {
  createNotification,
  freshId,
  objectAt,
  withId,
  type Notification,
  type Request,
} from '../../proxy/wire/message.js';
import { parseText } from '../../proxy/wire/parse.js';
import { SessionState } from '../../proxy/wire/session-state.js';
import { LIST_FLAGS } from '../../proxy/wire/stateless.js';

const OPEN_BRACKET = 0x5b;

/**
 * What the shim must remember to carry an agent over to another daemon: which requests await an
 * answer, and how the session was set up. It parses only the few messages that set something up.
 */
export class Ledger {
  /** By id, with the request itself if its success is to be remembered. */
  private readonly pending = new Map<string, Request | undefined>();
  /** The ids of our own requests, whose answers the agent must not see. */
  private readonly replayed = new Set<string>();
  private session: { opener: Request; lists: string[]; state: SessionState } | undefined;

  get isWaiting(): boolean {
    return this.pending.size > 0;
  }

  noteFromAgent(line: Buffer): void {
    for (const { id, method } of envelopesOf(line)) {
      const isNoted =
        method === 'initialize' ||
        method === 'notifications/cancelled' ||
        SessionState.isChangedBy(method);
      const message = isNoted ? parseText(line.toString()) : undefined;
      if (id !== undefined && method !== undefined) {
        this.pending.set(id, message?.kind === 'request' ? message : undefined);
      } else if (message?.kind === 'notification') {
        this.pending.delete(readJson(message.text, ['params', 'requestId']) ?? '');
      }
    }
  }

  /** Whether the line is for the agent. */
  noteFromDaemon(line: Buffer): boolean {
    for (const { id = '' } of envelopesOf(line).filter(({ isResponse }) => isResponse)) {
      if (this.replayed.delete(id)) {
        return false;
      }
      const request = this.pending.get(id);
      this.pending.delete(id);
      if (request) {
        this.remember(request, line);
      }
    }
    return true;
  }

  /** The ids of the requests that will never be answered now. */
  takePending(): string[] {
    const ids = [...this.pending.keys()];
    this.pending.clear();
    return ids;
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

  private remember(request: Request, line: Buffer): void {
    const response = parseText(line.toString());
    if (response.kind !== 'response' || response.error) {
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

function envelopesOf(line: Buffer): Envelope[] {
  const isBatch = line.find((byte) => byte > 0x20) === OPEN_BRACKET;
  if (isBatch && parseText(line.toString()).kind === 'batch') {
    return elementsOf(line.toString()).map((member) => envelopeOf(Buffer.from(member)));
  }
  return [envelopeOf(line)];
}
