import type { ServerResponse } from 'node:http';
import { onOneLine } from '../../wire/json-text.js';

const KEEP_ALIVE_MS = 15_000;

/** One HTTP response to an agent: plain JSON, unless it is turned into a stream of events. */
export class Responder {
  readonly acceptsEvents: boolean;
  readonly acceptsJson: boolean;
  isStreaming = false;

  constructor(private readonly response: ServerResponse) {
    const accept = response.req.headers.accept ?? '*/*';
    this.acceptsEvents = /text\/event-stream|\*\/\*/i.test(accept);
    this.acceptsJson = !this.acceptsEvents || /application\/json|\*\/\*/i.test(accept);
  }

  get isOpen(): boolean {
    return !this.response.writableEnded && !this.response.destroyed;
  }

  setHeader(name: string, value: string): void {
    this.response.setHeader(name, value);
  }

  onClose(listener: () => void): void {
    if (this.response.closed) {
      listener();
    } else {
      this.response.once('close', listener);
    }
  }

  json(status: number, text?: string): void {
    if (this.isOpen && !this.isStreaming) {
      this.response.statusCode = status;
      if (text !== undefined) {
        this.setHeader('content-type', 'application/json');
      }
      this.response.end(text);
    }
  }

  startStream(): void {
    if (this.isOpen && !this.isStreaming) {
      this.isStreaming = true;
      this.response.writeHead(200, {
        'content-type': 'text/event-stream',
        'cache-control': 'no-cache, no-transform',
        'x-accel-buffering': 'no',
      });
      this.response.flushHeaders();
      const timer = setInterval(() => this.write(': keep-alive\n\n'), KEEP_ALIVE_MS);
      this.onClose(() => clearInterval(timer));
    }
  }

  event(text: string, id?: string): void {
    this.startStream();
    const type = text === '' ? '' : 'event: message\n';
    this.write(`${type}${id === undefined ? '' : `id: ${id}\n`}data: ${onOneLine(text)}\n\n`);
  }

  end(): void {
    this.response.end();
  }

  private write(text: string): void {
    if (this.isOpen) {
      this.response.write(text);
    }
  }
}
