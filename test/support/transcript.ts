import { vi } from 'vitest';
import { abandonable } from './abandon.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- tests reach into any JSON.
export type Json = any;

/** A message as it arrived: parsed, with the exact text beside it. */
export type Received = Json & { readonly text: string };

/** The messages that one side has received. */
export class Transcript {
  readonly messages: Received[] = [];

  get methods(): string[] {
    return this.messages.flatMap((message) => message.method ?? []);
  }

  add(text: string): Received {
    const message = Object.defineProperty(JSON.parse(text), 'text', { value: text });
    this.messages.push(message);
    return message;
  }

  all(method: string): Received[] {
    return this.messages.filter((message) => message.method === method);
  }

  /** The first message with this method, or that passes this test, once it has come. */
  waitFor(wanted: string | ((message: Received) => unknown)): Promise<Received> {
    const test = typeof wanted === 'string' ? ({ method }: Received) => method === wanted : wanted;
    return abandonable(
      vi.waitUntil(() => this.messages.find(test), { timeout: 30_000, interval: 5 }),
    );
  }
}

/** Text is sent as it is. An object gets its `jsonrpc`. */
export function toText(message: string | object): string {
  return typeof message === 'string' ? message : JSON.stringify({ jsonrpc: '2.0', ...message });
}
