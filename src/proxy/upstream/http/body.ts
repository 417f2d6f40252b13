import type { Readable } from 'node:stream';
import { createParser } from 'eventsource-parser';
import type { HttpResponse } from '../../../network/network.js';
import { BodyTooLarge } from '../../../network/read-text.js';
import type { Brake } from '../../flow/brake.js';
import { parseText } from '../../wire/parse.js';

export interface EventListener {
  onEvent(type: string, data: string): void;
  onId?(id: string): void;
  onRetry?(milliseconds: number): void;
}

export function isEventStream({ headers }: HttpResponse): boolean {
  return /^\s*text\/event-stream/i.test(headers['content-type'] ?? '');
}

/** Reads server-sent events until the stream ends. `limit` bounds each event. */
export async function readEvents(
  body: Readable,
  limit: number,
  brake: Brake,
  listener: EventListener,
): Promise<void> {
  let hasEnded = false;
  const parser = createParser({
    maxBufferSize: limit,
    onRetry: (milliseconds) => listener.onRetry?.(milliseconds),
    onError: (error) => {
      if (error.type === 'max-buffer-size-exceeded') {
        throw new BodyTooLarge(limit);
      }
    },
    onEvent: ({ id, event, data }) => {
      if (data.length * 3 > limit && Buffer.byteLength(data) > limit) {
        throw new BodyTooLarge(limit);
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
    if (brake.isOn) {
      await brake.wait(body);
    }
    const text = decoder.decode(chunk, { stream: true });
    const fresh = isAfterReturn && text.startsWith('\n') ? text.slice(1) : text;
    isAfterReturn = text === '' ? isAfterReturn : text.endsWith('\r');
    parser.feed(fresh.includes('\r') ? fresh.replace(/\r\n?/g, '\n') : fresh);
    const lineEnd = Math.max(chunk.lastIndexOf('\n'), chunk.lastIndexOf('\r'));
    lineBytes = lineEnd === -1 ? lineBytes + chunk.length : chunk.length - lineEnd - 1;
    if (lineBytes > limit + 'data: '.length) {
      throw new BodyTooLarge(limit);
    }
  }

  // Some servers end the stream without the blank line. The event counts if it is whole.
  hasEnded = true;
  parser.feed('\n\n');
}

function isWhole(text: string): boolean {
  const parsed = parseText(text);
  return parsed.kind !== 'invalid' || parsed.refusal.reason !== 'malformed-json';
}
