import type { Readable } from 'node:stream';
import { createParser } from 'eventsource-parser';
import type { HttpResponse } from '../../../platform/network/network.js';
import { BodyTooLargeError } from '../../../platform/network/read-body.js';
import type { Backpressure } from '../../backpressure/backpressure.js';
import { parseMessage } from '../../wire/parse.js';

export interface SseListener {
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
