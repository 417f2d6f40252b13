import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { messageOf } from '../errors.js';
import { unlessAborted } from './abort.js';
import { explainConnectionError } from './connection-errors.js';
import { HttpConnectionPools } from './connection-pools.js';
import { ACCEPTED_CONTENT_ENCODINGS, decompressBody } from './decompress.js';
import type { GrpcChannels, GrpcRequest } from './grpc.js';
import { httpProxyFor } from './http-proxy.js';
import type { AbortSignalLike } from './signal.js';
import type { TlsFiles } from './tls.js';

const MAX_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 307, 308]);
/** A server may send these after it has acted on a POST. */
const LOOSE_REDIRECTS = new Set([301, 302]);

export interface HttpRequest {
  readonly method: 'GET' | 'POST' | 'DELETE';
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
  readonly signal: AbortSignalLike;
  readonly tls?: TlsFiles;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Unpacked as it is read, so a reader's limit is one on the unpacked size. */
  readonly body: Readable;
}

/** OpenSSL ends its messages with a newline. */
export function describeNetworkError(error: unknown): string {
  return messageOf(error).trim();
}

/** The daemon's way out to HTTP servers: through the company's proxy, and trusting its authorities. */
export class NetworkClient {
  private readonly dispatchers: HttpConnectionPools;
  /** The addresses that have taken a POST themselves, and so do more than redirect. */
  private readonly endpoints = new Set<string>();
  private channels: GrpcChannels | undefined;

  constructor(private readonly environment: NodeJS.ProcessEnv) {
    this.dispatchers = new HttpConnectionPools(environment);
  }

  /** Follows redirects within the origin only: the headers and the body are meant for it alone. */
  async fetch(url: URL, request: HttpRequest): Promise<HttpResponse> {
    let target = url;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops += 1) {
      const response = await this.fetchOnce(target, request);
      const { location } = response.headers;
      const endpoint = request.method === 'POST' && target.origin + target.pathname;
      if (endpoint && response.status < 300) {
        this.endpoints.add(endpoint);
      }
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
      if (endpoint && LOOSE_REDIRECTS.has(response.status) && this.endpoints.has(endpoint)) {
        throw new Error(
          `it answered with a ${response.status} redirect. The request may have run, so it was not sent again`,
        );
      }
    }
    throw new Error('it redirects in a circle');
  }

  /** One gRPC call. The path of `url` names the method. */
  async callGrpc(url: URL, request: GrpcRequest): Promise<Uint8Array> {
    const { GrpcChannels } = await import('./grpc.js');
    this.channels ??= new GrpcChannels(this.environment);
    const proxy = httpProxyFor(url, this.environment);
    try {
      return await this.channels.call(url, proxy, request);
    } catch (error) {
      throw request.signal.aborted ? error : explainConnectionError(error, proxy, request.tls);
    }
  }

  close(): Promise<void> {
    this.channels?.close();
    return this.dispatchers.close();
  }

  /** Follows no redirect. */
  async fetchOnce(url: URL, request: HttpRequest): Promise<HttpResponse> {
    const proxy = httpProxyFor(url, this.environment);
    try {
      // undici heeds an abort only once it is connected, which a silent proxy can put off for minutes.
      return await unlessAborted(request.signal, this.send(url, proxy, request));
    } catch (error) {
      throw request.signal.aborted ? error : explainConnectionError(error, proxy, request.tls);
    }
  }

  private async send(
    url: URL,
    proxy: URL | undefined,
    request: HttpRequest,
  ): Promise<HttpResponse> {
    const dispatcher = await this.dispatchers.for(url, proxy, request.tls);
    const { statusCode, headers, body } = await dispatcher.request({
      method: request.method,
      body: request.body,
      signal: request.signal,
      origin: url.origin,
      path: url.pathname + url.search,
      headers: { 'accept-encoding': ACCEPTED_CONTENT_ENCODINGS, ...request.headers },
      // undici gives up after five minutes of silence, and a call or a stream may be quiet for hours.
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    // Whoever reads the body learns of its failure; without a listener it would end the process.
    body.on('error', () => undefined);
    return { status: statusCode, headers, body: decompressBody(body, headers['content-encoding']) };
  }
}
