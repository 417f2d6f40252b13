import { statSync } from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import type { Dispatcher } from 'undici';
import { messageOf } from '../errors.js';
import type { GrpcChannels, GrpcRequest } from './grpc.js';
import { httpProxyFor } from './http-proxy.js';
import { ACCEPTED_CONTENT_ENCODINGS, decompressBody } from './read-body.js';
import { unlessAborted, type AbortSignalLike } from './signal.js';
import { createTlsOptions, type TlsFiles } from './tls.js';

const MAX_REDIRECTS = 5;
const REDIRECTS = new Set([301, 302, 307, 308]);
/** A server may send these after it has acted on a POST. */
const AMBIGUOUS_REDIRECTS = new Set([301, 302]);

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
  /** Decompressed as it is read, so a reader's limit applies to the decompressed size. */
  readonly body: Readable;
}

/** OpenSSL ends its messages with a newline. */
export function describeNetworkError(error: unknown): string {
  return messageOf(error).trim();
}

/** Sends the daemon's outgoing HTTP and gRPC requests, with the company's proxy and CA certificates. */
export class NetworkClient {
  private readonly pools: ConnectionPools;
  /** The URLs that have accepted a POST, so a redirect from one may come after the request has run. */
  private readonly endpoints = new Set<string>();
  private channels: GrpcChannels | undefined;

  constructor(private readonly environment: NodeJS.ProcessEnv) {
    this.pools = new ConnectionPools(environment);
  }

  /** Follows redirects only within the origin, since the headers and body may hold its credentials. */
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
      if (endpoint && AMBIGUOUS_REDIRECTS.has(response.status) && this.endpoints.has(endpoint)) {
        throw new Error(
          `it answered with a ${response.status} redirect. The request may have run, so it was not sent again`,
        );
      }
    }
    throw new Error('it redirects in a loop');
  }

  /** One gRPC call. The path of `url` names the method. */
  async callGrpc(url: URL, request: GrpcRequest): Promise<Uint8Array> {
    const { GrpcChannels } = await import('./grpc.js');
    this.channels ??= new GrpcChannels(this.environment);
    const proxy = httpProxyFor(url, this.environment);
    try {
      return await this.channels.call(url, proxy, request);
    } catch (error) {
      throw request.signal.aborted ? error : explainError(error, proxy, request.tls);
    }
  }

  close(): Promise<void> {
    this.channels?.close();
    return this.pools.close();
  }

  /** Follows no redirect. */
  async fetchOnce(url: URL, request: HttpRequest): Promise<HttpResponse> {
    const proxy = httpProxyFor(url, this.environment);
    try {
      // undici honours an abort only once it is connected, which a silent proxy can delay for minutes.
      return await unlessAborted(request.signal, this.send(url, proxy, request));
    } catch (error) {
      throw request.signal.aborted ? error : explainError(error, proxy, request.tls);
    }
  }

  private async send(
    url: URL,
    proxy: URL | undefined,
    request: HttpRequest,
  ): Promise<HttpResponse> {
    const dispatcher = await this.pools.for(url, proxy, request.tls);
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
    // The reader still sees the error. Without any listener, the error would end the process.
    body.on('error', () => undefined);
    return { status: statusCode, headers, body: decompressBody(body, headers['content-encoding']) };
  }
}

const CLOSE_GRACE_MS = 1000;

interface Pool {
  /** The state of the TLS files when they were read. */
  readonly fileVersion: string;
  readonly dispatcher: Promise<Dispatcher>;
}

/** The pools of connections: direct or through the company's proxy, for each set of TLS files. */
class ConnectionPools {
  private readonly pools = new Map<string, Pool>();

  constructor(private readonly environment: NodeJS.ProcessEnv) {}

  /** Opens a new pool when a TLS file changes on disk. Requests in flight finish on the old pool. */
  for(url: URL, proxy: URL | undefined, files: TlsFiles = {}): Promise<Dispatcher> {
    const paths = [files.cert, files.key, files.ca];
    const isPlain = !proxy && !files.isPinned && paths.every((path) => path === undefined);
    const key = isPlain
      ? url.protocol
      : JSON.stringify([url.protocol, proxy, paths, files.isPinned]);
    const fileVersion = isPlain ? '' : paths.map(fileVersionOf).join();
    const known = this.pools.get(key);
    if (known?.fileVersion === fileVersion) {
      return known.dispatcher;
    }
    const fresh = this.create(url, proxy, files);
    fresh.then(async () => (await known?.dispatcher)?.close()).catch(() => undefined);
    // While a certificate and its key are being replaced they do not match, so the old pool is kept.
    const dispatcher = fresh.catch(() => known?.dispatcher ?? fresh);
    this.pools.set(key, { fileVersion, dispatcher });
    dispatcher.catch(() => this.pools.delete(key));
    return dispatcher;
  }

  /** Gives the last requests, which end sessions, a moment to leave. */
  async close(): Promise<void> {
    await Promise.allSettled(
      Array.from(this.pools.values(), async (pool) => {
        const dispatcher = await pool.dispatcher;
        await Promise.race([dispatcher.close(), delay(CLOSE_GRACE_MS, undefined, { ref: false })]);
        await dispatcher.destroy();
      }),
    );
  }

  /** undici and the CA certificates load on first use, since stdio servers need neither. */
  private async create(url: URL, proxy: URL | undefined, files: TlsFiles): Promise<Dispatcher> {
    const { Agent, ProxyAgent } = await import('undici');
    const tls = url.protocol === 'https:' ? createTlsOptions(files, this.environment) : {};
    if (!proxy) {
      return new Agent({ connect: tls });
    }
    const proxyTls =
      proxy.protocol === 'https:' ? createTlsOptions({ ca: files.ca }, this.environment) : {};
    // Most proxies tunnel only to port 443, so plain HTTP is forwarded without a tunnel.
    return new ProxyAgent({ uri: proxy.href, proxyTunnel: false, requestTls: tls, proxyTls });
  }
}

function fileVersionOf(file: string | undefined): string {
  const stats = file === undefined ? undefined : statSync(file, { throwIfNoEntry: false });
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : '';
}

const UNKNOWN_CA = /^(UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|(DEPTH_ZERO_)?SELF_SIGNED_CERT)/;
const OLD_TLS = /unsupported protocol|alert protocol version/;
const BROKEN_CONNECTION = ['UND_ERR_SOCKET', 'ECONNRESET'];
const TUNNEL_REFUSED = /^Proxy response \((\d+)\)/;

/** Adds the proxy and a fix to the error of a failed connection, where they are known. */
function explainError(error: unknown, proxy: URL | undefined, tls: TlsFiles = {}): unknown {
  // A host with several addresses fails with an AggregateError, whose own message is blank.
  const first: unknown = error instanceof AggregateError ? error.errors[0] : error;
  if (!(first instanceof Error)) {
    return error;
  }
  // Only the proxy's host is named: its URL may hold a password.
  const message = (proxy ? `through the proxy ${proxy.host}, ` : '') + describe(first, tls);
  return message === first.message ? first : new Error(message, { cause: first });
}

function describe({ code = '', message }: NodeJS.ErrnoException, tls: TlsFiles): string {
  if (UNKNOWN_CA.test(code) && tls.isPinned) {
    return `${message}. Only the CA certificate in its "tls.ca" is trusted`;
  }
  if (UNKNOWN_CA.test(code)) {
    return `${message}. To trust its CA certificate, name that PEM file in NODE_EXTRA_CA_CERTS and restart the daemon`;
  }
  if (OLD_TLS.test(message)) {
    return 'it does not offer TLS 1.2 or later';
  }
  if (BROKEN_CONNECTION.includes(code)) {
    return `the connection broke (${message}), so the request may have arrived`;
  }
  const [, status] = TUNNEL_REFUSED.exec(message) ?? [];
  return status ? `which answered HTTP ${status}` : message;
}
