import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { Agent, request } from 'undici';

const CLOSE_GRACE_MS = 1000;

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'DELETE';
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly signal: AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

/** The daemon's way out to HTTP servers. */
export class Network {
  // undici gives up after five minutes of silence, and a call or a stream may be quiet for hours.
  private readonly agent = new Agent({ headersTimeout: 0, bodyTimeout: 0 });

  async fetch(url: URL, options: HttpRequest): Promise<HttpResponse> {
    const { statusCode, headers, body } = await request(url, {
      ...options,
      dispatcher: this.agent,
    });
    // Whoever reads the body learns of its failure; without a listener it would end the process.
    body.on('error', () => undefined);
    return { status: statusCode, headers, body };
  }

  /** Gives the last requests, which end sessions, a moment to leave. */
  async close(): Promise<void> {
    await Promise.race([this.agent.close(), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
    await this.agent.destroy();
  }
}
