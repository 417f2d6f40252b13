import type { IncomingHttpHeaders } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Dispatchers, type TlsFiles } from './dispatchers.js';

const MAX_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 307, 308]);
const DECODERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'DELETE';
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly signal: AbortSignal;
  readonly tls?: TlsFiles;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Unpacked as it is read, so a reader's limit is one on the unpacked size. */
  readonly body: Readable;
}

/** A host with several addresses fails with an AggregateError, whose own message is blank. */
export function describeNetworkError(error: unknown): string {
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  return cause instanceof Error ? cause.message.trim() : String(cause);
}

/** The daemon's way out to HTTP servers: through the company's proxy, and trusting its authorities. */
export class Network {
  private readonly dispatchers: Dispatchers;

  constructor(environment: NodeJS.ProcessEnv) {
    this.dispatchers = new Dispatchers(environment);
  }

  /** Follows redirects within the origin only: the headers and the body are meant for it alone. */
  async fetch(url: URL, request: HttpRequest): Promise<HttpResponse> {
    let target = url;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops += 1) {
      const response = await this.fetchOnce(target, request);
      const { location } = response.headers;
      if (!REDIRECTS.has(response.status) || typeof location !== 'string') {
        return response;
      }
      response.body.destroy();
      target = new URL(location, target);
      if (target.origin !== url.origin) {
        throw new Error(
          `it redirects to ${target.origin}. If you trust that, put it in the config`,
        );
      }
    }
    throw new Error('it redirects in a circle');
  }

  close(): Promise<void> {
    return this.dispatchers.close();
  }

  private async fetchOnce(url: URL, { tls, ...request }: HttpRequest): Promise<HttpResponse> {
    const dispatcher = await this.dispatchers.for(url, tls);
    const { statusCode, headers, body } = await dispatcher.request({
      ...request,
      origin: url.origin,
      path: url.pathname + url.search,
      headers: { 'accept-encoding': 'gzip, br', ...request.headers },
      // undici gives up after five minutes of silence, and a call or a stream may be quiet for hours.
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    // Whoever reads the body learns of its failure; without a listener it would end the process.
    body.on('error', () => undefined);
    const decoder = DECODERS.get(String(headers['content-encoding']).toLowerCase())?.();
    const unpacked = decoder ? pipeline(body, decoder, () => undefined) : body;
    return { status: statusCode, headers, body: unpacked };
  }
}
