import type { IncomingHttpHeaders } from 'node:http';
import { pipeline, type Readable, type Transform } from 'node:stream';
import { createSecureContext } from 'node:tls';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { within } from '../../rpc/cancellation.js';
import { trustedAuthorities } from './trust.js';

const CLOSE_GRACE_MS = 1000;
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
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Unpacked as it is read, so a reader's limit is one on the unpacked size. */
  readonly body: Readable;
}

export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

/** The daemon's way out to HTTP servers: through the company's proxy, and trusting its authorities. */
export class Network {
  private readonly dispatchers = new Map<string, Promise<Dispatcher>>();

  constructor(private readonly environment: NodeJS.ProcessEnv) {}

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

  /** Gives the last requests, which end sessions, a moment to leave. */
  async close(): Promise<void> {
    await Promise.allSettled(
      Array.from(this.dispatchers.values(), async (opening) => {
        const dispatcher = await opening;
        await within(CLOSE_GRACE_MS, dispatcher.close());
        await dispatcher.destroy();
      }),
    );
  }

  private async fetchOnce(url: URL, request: HttpRequest): Promise<HttpResponse> {
    const dispatcher = await this.dispatcherFor(url);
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

  private dispatcherFor(url: URL): Promise<Dispatcher> {
    const key = `${url.protocol}${String(isLoopback(url))}`;
    const dispatcher = this.dispatchers.get(key) ?? this.createDispatcher(url);
    this.dispatchers.set(key, dispatcher);
    return dispatcher;
  }

  /** undici and the authorities are loaded on first use: a firewall of stdio servers needs neither. */
  private async createDispatcher(url: URL): Promise<Dispatcher> {
    const { Agent, EnvHttpProxyAgent } = await import('undici');
    const httpProxy = this.proxyUrl('http_proxy');
    const httpsProxy = this.proxyUrl('https_proxy');
    const isDirect = isLoopback(url) || !(httpProxy || httpsProxy);
    const tls = isDirect && url.protocol === 'http:' ? {} : this.tlsOptions();
    if (isDirect) {
      return new Agent({ connect: tls });
    }
    const noProxy = this.variable('no_proxy');
    const routes = { httpProxy, httpsProxy, noProxy, proxyTunnel: false };
    return new EnvHttpProxyAgent({ ...routes, connect: tls, requestTls: tls, proxyTls: tls });
  }

  private tlsOptions(): object {
    const ca = trustedAuthorities(this.environment);
    // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED and NODE_OPTIONS cannot loosen either.
    const secureContext = createSecureContext({ ca, minVersion: 'TLSv1.2' });
    return { secureContext, rejectUnauthorized: true };
  }

  /** People write `proxy:8080`, as curl allows. */
  private proxyUrl(name: string): string {
    const value = this.variable(name);
    return value === '' || value.includes('://') ? value : `http://${value}`;
  }

  private variable(name: string): string {
    return this.environment[name] || this.environment[name.toUpperCase()] || '';
  }
}
