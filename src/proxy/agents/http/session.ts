import { randomUUID } from 'node:crypto';
import type { Message } from '../../wire/message.js';
import { membersOf, type Parsed } from '../../wire/parse.js';
import type { Refusal } from '../../wire/refusal.js';
import type { AgentConnection, Outlet } from '../connection.js';
import type { Responder } from './responder.js';
import { statusOf } from './status.js';

/** Agents give up when no headers come, so a slow answer becomes a stream. */
const STREAM_AFTER_MS = 200;
const MAX_BACKLOG = 100;

/** A Streamable HTTP session of an agent. */
export class HttpSession {
  readonly id = randomUUID();
  readonly connection: AgentConnection;
  private readonly responders = new Set<Responder>();
  private standalone: Responder | undefined;
  /** What the server sent while the agent had no stream open. */
  private backlog: Message[] = [];
  private lastUsedAt = Date.now();

  constructor(
    readonly tokenId: string,
    connect: (outlet: Outlet) => AgentConnection,
  ) {
    this.connection = connect((message) => this.sendUnrelated(message));
  }

  /** When the agent was last heard from, or nothing while it has a stream open. */
  get idleSince(): number | undefined {
    return this.responders.size > 0 ? undefined : this.lastUsedAt;
  }

  async post(parsed: Parsed, responder: Responder): Promise<void> {
    this.track(responder);
    const isAsking = membersOf(parsed).some(({ kind }) => kind === 'request');
    const canStream = isAsking && responder.acceptsEvents;
    const outlet: Outlet = (message) => {
      if (canStream && responder.isOpen) {
        responder.event(message.text);
      } else {
        this.sendUnrelated(message);
      }
    };
    const timer = canStream
      ? setTimeout(() => responder.startStream(), STREAM_AFTER_MS)
      : undefined;
    if (canStream) {
      this.backlog.splice(0).forEach(({ text }) => responder.event(text));
    }

    const reply = await this.connection.handle(parsed, outlet);
    clearTimeout(timer);
    if (canStream && (responder.isStreaming || !reply || !responder.acceptsJson)) {
      responder.startStream();
      if (reply) {
        responder.event(reply.text);
      }
      responder.end();
    } else if (parsed.kind === 'invalid') {
      responder.json(statusOf(parsed.refusal), reply?.text);
    } else {
      responder.json(reply ? 200 : 202, reply?.text);
    }
  }

  /** A newer stream replaces an older one, whose end the agent may have seen before we do. */
  listen(responder: Responder): void {
    this.standalone?.end();
    this.standalone = responder;
    this.track(responder);
    responder.startStream();
    this.backlog.splice(0).forEach(({ text }) => responder.event(text));
  }

  /** With a cause, the requests in flight are answered with it; without, they are cancelled. */
  end(cause?: Refusal): void {
    if (cause) {
      this.connection.close(cause);
    } else {
      this.connection.abandon();
    }
    this.standalone?.end();
  }

  private track(responder: Responder): void {
    this.responders.add(responder);
    responder.onClose(() => {
      this.responders.delete(responder);
      this.lastUsedAt = Date.now();
    });
  }

  private sendUnrelated(message: Message): void {
    const stream = this.standalone?.isOpen
      ? this.standalone
      : [...this.responders].find(({ isStreaming, isOpen }) => isStreaming && isOpen);
    if (stream) {
      stream.event(message.text);
    } else {
      this.backlog = [...this.backlog.slice(1 - MAX_BACKLOG), message];
    }
  }
}
