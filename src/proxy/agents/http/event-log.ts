import type { Responder } from './responder.js';

const MAX_EVENTS = 512;
const MAX_CHARACTERS = 8 * 1024 * 1024;
const KEEP_FINISHED_MS = 60_000;

interface Event {
  readonly id: string;
  readonly stream: EventStream;
  readonly text: string;
}

/** The recent events of one session, so that an agent can take up a stream that broke. */
export class EventLog {
  private readonly events: Event[] = [];
  private readonly streams = new Map<string, EventStream>();
  private characters = 0;
  private counter = 0;

  open(responder: Responder): EventStream {
    return new EventStream(String((this.counter += 1)), responder, this);
  }

  /** Sends what followed `lastEventId` on its stream, and goes on there. */
  resume(lastEventId: string, responder: Responder): EventStream | undefined {
    const [name = '', position] = lastEventId.split('-');
    const stream = this.streams.get(name);
    const missed = this.events.filter(
      (event) => event.stream === stream && Number(event.id.split('-')[1]) > Number(position),
    );
    stream?.moveTo(responder, missed);
    return stream;
  }

  record(stream: EventStream, text: string): string {
    const id = `${stream.name}-${String((this.counter += 1))}`;
    this.streams.set(stream.name, stream);
    this.events.push({ id, stream, text });
    this.characters += text.length;
    // The newest stays whatever its size: it may be the answer.
    while (
      this.events.length > MAX_EVENTS ||
      (this.characters > MAX_CHARACTERS && this.events.length > 1)
    ) {
      this.characters -= this.events.shift()?.text.length ?? 0;
    }
    return id;
  }

  forgetSoon(stream: EventStream): void {
    setTimeout(() => {
      this.streams.delete(stream.name);
      const kept = this.events.filter((event) => event.stream !== stream);
      this.events.splice(0, Infinity, ...kept);
      this.characters = kept.reduce((sum, { text }) => sum + text.length, 0);
    }, KEEP_FINISHED_MS).unref();
  }
}

/** A stream of events that may span several HTTP responses. */
export class EventStream {
  /** Whether the agent has been sent an id that it could resume from. */
  isResumable = false;
  private isFinished = false;

  constructor(
    readonly name: string,
    private responder: Responder,
    private readonly log: EventLog,
  ) {}

  get isConnected(): boolean {
    return this.responder.isOpen;
  }

  send(text: string): void {
    this.isResumable ||= this.isConnected;
    this.responder.event(text, this.log.record(this, text));
  }

  finish(): void {
    this.isFinished = true;
    this.responder.end();
    this.log.forgetSoon(this);
  }

  moveTo(responder: Responder, missed: readonly Event[]): void {
    this.responder.end();
    this.responder = responder;
    responder.startStream();
    missed.forEach(({ id, text }) => responder.event(text, id));
    if (this.isFinished) {
      responder.end();
    }
  }
}
