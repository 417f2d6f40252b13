import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { createParser } from 'eventsource-parser';
import type { HttpRequest, HttpResponse } from '../../../platform/network/network.js';
import { BodyTooLargeError } from '../../../platform/network/read-body.js';
import { toAbortSignal, type AbortSignalLike } from '../../../platform/network/signal.js';
import type { Backpressure } from '../../backpressure.js';
import { parseMessage } from '../../wire/parse.js';
import { UpstreamStatusError, type UpstreamHttpClient } from './client.js';

const DEFAULT_RETRY_MS = 500;
const MIN_RETRY_MS = 10;
const MAX_RETRY_MS = 30_000;
const MAX_ATTEMPTS_TO_RESUME = 3;
/** Worth a retry. With 409, the server has not yet noticed that the last connection closed. */
const TRANSIENT_STATUSES = [408, 409, 429];

/** An SSE stream from a server, resumed with `Last-Event-ID` when its connection closes. */
export class UpstreamSseStream {
  private lastId: string | undefined;
  private retryMs = DEFAULT_RETRY_MS;

  constructor(
    private readonly client: UpstreamHttpClient,
    private readonly fetch: (request: HttpRequest) => Promise<HttpResponse>,
    private readonly receive: (text: string) => void,
    private readonly signal: AbortSignalLike,
  ) {}

  /**
   * Reads a request's stream until it is answered or cannot be resumed. A server may disconnect at
   * any time after it has sent an event id (MCP 2025-11-25, Sending Messages to the Server).
   */
  async follow(first: HttpResponse, isAnswered: () => boolean): Promise<void> {
    let response: HttpResponse | undefined = first;
    while (response) {
      await this.read(response).catch((error: unknown) => {
        if (!isAnswered() && (!this.lastId || error instanceof BodyTooLargeError)) {
          throw error;
        }
      });
      response = this.lastId && !isAnswered() ? await this.resume() : undefined;
    }
  }

  /** Keeps the standalone GET stream open, if the server offers one. */
  async listen(): Promise<void> {
    let pause = 0;
    while (!this.signal.aborted) {
      const openedAt = performance.now();
      try {
        const response = await this.open(pause);
        if (response) {
          await this.read(response);
        } else if (this.lastId) {
          // The server no longer has that event, but may still offer a new stream.
          this.lastId = undefined;
        } else {
          return;
        }
      } catch (error) {
        this.lastId = error instanceof BodyTooLargeError ? undefined : this.lastId;
      }
      const wasHealthy = performance.now() - openedAt > pause + DEFAULT_RETRY_MS;
      pause = Math.min(Math.max(wasHealthy ? 0 : pause * 2, this.retryMs), MAX_RETRY_MS);
    }
  }

  private read({ body }: HttpResponse): Promise<void> {
    const { limits, backpressure } = this.client.options;
    return readSseEvents(body, limits().max_response_bytes, backpressure, {
      onEvent: (type, data) => type === 'message' && this.receive(data),
      onId: (id) => (this.lastId = id),
      onRetry: (ms) => (this.retryMs = Math.min(Math.max(ms, MIN_RETRY_MS), MAX_RETRY_MS)),
    });
  }

  /** Reconnects, with retries, since the cause of the disconnect may last a moment. */
  private async resume(attempt = 1): Promise<HttpResponse | undefined> {
    try {
      return await this.open(Math.max(this.retryMs, (attempt - 1) * DEFAULT_RETRY_MS));
    } catch (error) {
      if (attempt === MAX_ATTEMPTS_TO_RESUME || this.signal.aborted) {
        throw error;
      }
      return this.resume(attempt + 1);
    }
  }

  /** Returns `undefined` if the server declines. Throws if a later attempt could succeed. */
  private async open(pause: number): Promise<HttpResponse | undefined> {
    const { lastId, fetch, signal } = this;
    await delay(pause, undefined, { signal: toAbortSignal(signal) });
    const headers = { accept: 'text/event-stream', ...(lastId && { 'last-event-id': lastId }) };
    const response = await fetch({ method: 'GET', headers, signal });
    if (response.status === 200 && isEventStream(response)) {
      return response;
    }
    response.body.destroy();
    if (response.status >= 500 || TRANSIENT_STATUSES.includes(response.status)) {
      throw new UpstreamStatusError(this.client.options.server, response.status);
    }
    return undefined;
  }
}

interface SseListener {
  onEvent(type: string, data: string): void;
  onId?(id: string): void;
  onRetry?(milliseconds: number): void;
}

export function isEventStream({ headers }: HttpResponse): boolean {
  return /^\s*text\/event-stream/i.test(headers['content-type'] ?? '');
}

/** Reads server-sent events until the stream ends. `limit` bounds each event. */
export async function readSseEvents(
  body: Readable,
  limit: number,
  backpressure: Backpressure,
  listener: SseListener,
): Promise<void> {
  let hasEnded = false;
  const parser = createParser({
    maxBufferSize: limit,
    onRetry: (milliseconds) => listener.onRetry?.(milliseconds),
    onError: (error) => {
      if (error.type === 'max-buffer-size-exceeded') {
        throw new BodyTooLargeError(limit);
      }
    },
    onEvent: ({ id, event, data }) => {
      if (data.length * 3 > limit && Buffer.byteLength(data) > limit) {
        throw new BodyTooLargeError(limit);
      }
      if (hasEnded && !isWhole(data)) {
        return;
      }
      if (id !== undefined) {
        listener.onId?.(id);
      }
      if (data.trim() !== '') {
        listener.onEvent(event ?? 'message', data);
      }
    },
  });

  // The parser holds a final CR back in case LF follows, which would stall a stream that ends its
  // lines with CR alone.
  const decoder = new TextDecoder();
  let isAfterReturn = false;
  // The parser counts characters, of which one may take several bytes.
  let lineBytes = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    if (backpressure.isPaused) {
      await backpressure.untilResumed(body);
    }
    const text = decoder.decode(chunk, { stream: true });
    const fresh = isAfterReturn && text.startsWith('\n') ? text.slice(1) : text;
    isAfterReturn = text === '' ? isAfterReturn : text.endsWith('\r');
    parser.feed(fresh.includes('\r') ? fresh.replace(/\r\n?/g, '\n') : fresh);
    const lineEnd = Math.max(chunk.lastIndexOf('\n'), chunk.lastIndexOf('\r'));
    lineBytes = lineEnd === -1 ? lineBytes + chunk.length : chunk.length - lineEnd - 1;
    if (lineBytes > limit + 'data: '.length) {
      throw new BodyTooLargeError(limit);
    }
  }

  // Some servers end the stream without the blank line. The event counts if it is whole.
  hasEnded = true;
  parser.feed('\n\n');
}

function isWhole(text: string): boolean {
  const parsed = parseMessage(text);
  return parsed.kind !== 'invalid' || parsed.refusal.reason !== 'malformed-json';
}
