import { RefusalError } from '../../../enforcement/refusal.js';
import { toJsonArray } from '../../../platform/json/json-text.js';
import { toRpcErrorResponse, type McpMessage } from '../../wire/message.js';
import { frameMessages, type ParsedFrame } from '../../wire/parse.js';
import { LATEST_SESSION_REVISION } from '../../wire/protocol.js';
import type { AgentReply, SendToAgent } from '../connection.js';
import { HttpConnection } from './http-connection.js';
import { httpStatusOfRefusal, type HttpResponder } from './responder.js';

/** Agents time out if no headers arrive, so a slower response is sent as an SSE stream. */
const STREAM_AFTER_MS = 200;
const MAX_BACKLOG = 100;
const MAX_EVENTS = 512;
/** Applies to the backlog and to the stored events, each. */
const MAX_CHARACTERS = 8 * 1024 * 1024;
const MAX_LISTENING = 8;
const KEEP_DELIVERED_MS = 60_000;
const KEEP_UNDELIVERED_MS = 600_000;
const RESPONSE_EVICTED = new RefusalError(
  'daemon-unavailable',
  "The server answered while the agent's stream was disconnected, and the firewall no longer has the answer.",
);

/** An agent's session, named by `Mcp-Session-Id` (MCP 2025-11-25, Session Management). */
export class HttpSession extends HttpConnection {
  private readonly events = new SseEventStore();
  private readonly answering = new Set<SseStream>();
  /** The standalone GET streams, most recently opened or resumed first. */
  private listening: SseStream[] = [];
  /** What the server sent while the agent had no stream open. */
  private readonly backlog = new RecentTexts<McpMessage>(MAX_BACKLOG);

  async post(parsed: ParsedFrame, responder: HttpResponder): Promise<void> {
    this.track(responder);
    const hasRequest = frameMessages(parsed).some(({ kind }) => kind === 'request');
    const reply =
      hasRequest && responder.acceptsEvents
        ? await this.answerOrStream(parsed, responder)
        : await this.connection.handle(parsed);
    if (parsed.kind === 'invalid') {
      responder.json(httpStatusOfRefusal(parsed.refusal), reply?.text);
    } else {
      responder.json(reply ? 200 : 202, reply?.text);
    }
  }

  listen(responder: HttpResponder, lastEventId: string | undefined): void {
    this.track(responder);
    const resumed =
      lastEventId === undefined ? undefined : this.events.resume(lastEventId, responder);
    if (!resumed || this.listening.includes(resumed)) {
      this.prefer(resumed ?? this.events.open(responder));
      responder.startStream();
    }
    this.flushBacklog();
  }

  override end(cause?: RefusalError): void {
    super.end(cause);
    this.listening.forEach((stream) => stream.finish());
  }

  protected sendUnrelated(message: McpMessage): void {
    const stream = [...this.listening, ...this.answering].find((each) => each.isConnected);
    if (stream) {
      stream.send(message.text);
    } else {
      this.backlog.add(message);
    }
  }

  /**
   * Returns the reply if it can still be sent as plain JSON, and otherwise streams it. A disconnect
   * does not cancel the request (MCP 2025-11-25, Sending Messages to the Server).
   */
  private async answerOrStream(
    parsed: ParsedFrame,
    responder: HttpResponder,
  ): Promise<AgentReply | undefined> {
    const stream = this.events.open(responder);
    let isAnswered = false;
    const begin = (): void => {
      if (!responder.isStreaming && responder.isOpen) {
        responder.startStream();
        this.answering.add(stream);
        // 2025-11-25 primes a stream with an empty event's id. Older clients fail to parse it.
        if ((this.connection.revision ?? '') >= LATEST_SESSION_REVISION) {
          stream.send('');
        }
        this.flushBacklog();
      }
    };
    const send: SendToAgent = (message) => {
      if (!isAnswered && (stream.isConnected || stream.isResumable)) {
        begin();
        stream.send(message.text);
      } else {
        this.sendUnrelated(message);
      }
    };
    const timer = setTimeout(begin, STREAM_AFTER_MS);
    if (this.backlog.items.length > 0 || !responder.acceptsJson) {
      begin();
    }

    const reply = await this.connection.handle(parsed, send);
    isAnswered = true;
    clearTimeout(timer);
    if (reply && !responder.isStreaming) {
      return reply;
    }
    begin();
    if (reply) {
      stream.send(reply.text);
    }
    this.answering.delete(stream);
    stream.finish(reply && errorsFor(parsed));
    return undefined;
  }

  /** Makes `stream` the first choice. Older ones stay open, or the client would reopen them. */
  private prefer(stream: SseStream): void {
    const others = this.listening
      .filter((each) => each !== stream)
      .sort((a, b) => Number(b.isConnected) - Number(a.isConnected));
    this.listening = [stream, ...others];
    this.listening.splice(MAX_LISTENING).forEach((surplus) => surplus.finish());
  }

  private flushBacklog(): void {
    this.backlog.remove(() => true).forEach((message) => this.sendUnrelated(message));
  }
}

/** A bounded queue that evicts the oldest items. The newest stays: it may be a large response. */
class RecentTexts<Item extends { readonly text: string }> {
  items: Item[] = [];
  private characters = 0;

  constructor(private readonly maxItems: number) {}

  add(item: Item): void {
    const { items, maxItems } = this;
    items.push(item);
    this.characters += item.text.length;
    while (items.length > maxItems || (this.characters > MAX_CHARACTERS && items.length > 1)) {
      this.characters -= items.shift()?.text.length ?? 0;
    }
  }

  remove(select: (item: Item) => boolean): Item[] {
    const removed = this.items.filter(select);
    this.items = this.items.filter((item) => !select(item));
    removed.forEach(({ text }) => (this.characters -= text.length));
    return removed;
  }
}

function errorsFor(parsed: ParsedFrame): string | undefined {
  const errors = frameMessages(parsed).flatMap((member) =>
    member.kind === 'request' ? toRpcErrorResponse(RESPONSE_EVICTED, member.id).text : [],
  );
  return parsed.kind === 'batch' ? toJsonArray(errors) : errors[0];
}

interface StoredEvent {
  readonly stream: SseStream;
  readonly position: number;
  readonly text: string;
}

/** A session's recent events, for `Last-Event-ID` (MCP 2025-11-25, Resumability and Redelivery). */
export class SseEventStore {
  private readonly events = new RecentTexts<StoredEvent>(MAX_EVENTS);
  private readonly streams = new Map<string, SseStream>();
  private counter = 0;

  open(responder: HttpResponder): SseStream {
    return new SseStream(String((this.counter += 1)), responder, this);
  }

  /** Replays the events after `lastEventId`, and continues their stream on `responder`. */
  resume(lastEventId: string, responder: HttpResponder): SseStream | undefined {
    const [, name = '', seen] = /^(\d+)-(\d+)$/.exec(lastEventId) ?? [];
    const stream = this.streams.get(name);
    const kept = this.events.items.filter((event) => event.stream === stream);
    stream?.moveTo(responder, Number(seen), kept);
    return stream;
  }

  record(event: StoredEvent): void {
    this.streams.set(event.stream.name, event.stream);
    this.events.add(event);
  }

  forget(stream: SseStream): void {
    this.streams.delete(stream.name);
    this.events.remove((event) => event.stream === stream);
  }
}

/** An SSE stream to an agent, which can continue on a new HTTP response after a disconnect. */
class SseStream {
  /** Whether the agent has been sent an id that it could resume from. */
  isResumable = false;
  private position = 0;
  private isFinished = false;
  private fallback: string | undefined;

  constructor(
    readonly name: string,
    private responder: HttpResponder,
    private readonly log: SseEventStore,
  ) {}

  get isConnected(): boolean {
    return this.responder.isOpen;
  }

  send(text: string): void {
    this.isResumable ||= this.isConnected;
    const event = { stream: this, position: (this.position += 1), text };
    this.log.record(event);
    this.write(event);
  }

  /** Ends the stream. An agent that resumes after its last event was evicted gets `fallback`. */
  finish(fallback?: string): void {
    const keepMs = this.isConnected ? KEEP_DELIVERED_MS : KEEP_UNDELIVERED_MS;
    this.isFinished = true;
    this.fallback = fallback;
    this.responder.end();
    setTimeout(() => this.log.forget(this), keepMs).unref();
  }

  moveTo(responder: HttpResponder, seen: number, kept: readonly StoredEvent[]): void {
    if (this.isFinished && seen >= this.position) {
      // The SDK's client reconnects after an error or a cancellation. A 204 tells it to stop.
      responder.json(204);
      return;
    }
    this.responder.end();
    this.responder = responder;
    responder.startStream();
    kept.filter(({ position }) => position > seen).forEach((event) => this.write(event));
    if (this.fallback !== undefined && kept.length === 0) {
      this.write({ position: this.position, text: this.fallback });
    }
    if (this.isFinished) {
      responder.end();
    }
  }

  private write({ position, text }: Omit<StoredEvent, 'stream'>): void {
    this.responder.event(text, `${this.name}-${position}`);
  }
}
