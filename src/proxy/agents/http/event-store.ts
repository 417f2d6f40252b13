import type { HttpResponder } from './responder.js';

const MAX_EVENTS = 512;
const MAX_CHARACTERS = 8 * 1024 * 1024;
const KEEP_DELIVERED_MS = 60_000;
const KEEP_UNDELIVERED_MS = 600_000;

interface StoredEvent {
  readonly stream: ResumableSseStream;
  readonly position: number;
  readonly text: string;
}

/** A session's recent events, for `Last-Event-ID` (MCP 2025-11-25, Resumability and Redelivery). */
export class SseEventStore {
  private events: StoredEvent[] = [];
  private readonly streams = new Map<string, ResumableSseStream>();
  private characters = 0;
  private counter = 0;

  open(responder: HttpResponder): ResumableSseStream {
    return new ResumableSseStream(String((this.counter += 1)), responder, this);
  }

  /** Replays the events after `lastEventId`, and continues their stream on `responder`. */
  resume(lastEventId: string, responder: HttpResponder): ResumableSseStream | undefined {
    const [, name = '', seen] = /^(\d+)-(\d+)$/.exec(lastEventId) ?? [];
    const stream = this.streams.get(name);
    const kept = this.events.filter((event) => event.stream === stream);
    stream?.moveTo(responder, Number(seen), kept);
    return stream;
  }

  record(event: StoredEvent): void {
    this.streams.set(event.stream.name, event.stream);
    this.events.push(event);
    this.characters += event.text.length;
    // The newest event is kept whatever its size, because it may be the response.
    while (
      this.events.length > MAX_EVENTS ||
      (this.characters > MAX_CHARACTERS && this.events.length > 1)
    ) {
      this.characters -= this.events.shift()?.text.length ?? 0;
    }
  }

  forget(stream: ResumableSseStream): void {
    this.streams.delete(stream.name);
    this.events = this.events.filter((event) => event.stream !== stream);
    this.characters = this.events.reduce((sum, { text }) => sum + text.length, 0);
  }
}

/** An SSE stream to an agent, which can continue on a new HTTP response after a disconnect. */
export class ResumableSseStream {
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
