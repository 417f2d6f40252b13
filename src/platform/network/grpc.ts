/** Unary gRPC calls over Node's HTTP/2, following PROTOCOL-HTTP2.md in the gRPC repository. */
import { once } from 'node:events';
import http2, { type ClientHttp2Session, type IncomingHttpHeaders } from 'node:http2';
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { readBodyBytes } from './read-body.js';
import { unlessAborted } from './signal.js';
import { createTlsOptions, type TlsFiles } from './tls.js';

const MAX_REPLY_BYTES = 1024 * 1024;
/** Routers silently drop an idle connection, and the next call on it would be lost. */
const IDLE_MS = 30_000;

export interface GrpcRequest {
  readonly headers: Readonly<Record<string, string>>;
  readonly message: Uint8Array;
  readonly signal: AbortSignal;
  readonly tls?: TlsFiles;
}

interface Channel {
  readonly session: Promise<ClientHttp2Session>;
  usedAt: number;
}

/** One connection for each service, made when it is needed. */
export class GrpcChannels {
  private readonly channels = new Map<string, Channel>();

  constructor(private readonly environment: NodeJS.ProcessEnv) {}

  /** The path of `url` names the method. Returns the response's message, or throws. */
  async call(url: URL, proxy: URL | undefined, request: GrpcRequest): Promise<Uint8Array> {
    const key = JSON.stringify([url.origin, proxy, request.tls]);
    const channel = this.channelFor(key, () => this.connect(url, proxy, request.tls));
    try {
      const session = await unlessAborted(request.signal, channel.session);
      return await unlessAborted(request.signal, exchange(session, url.pathname, request));
    } catch (error) {
      // The connection may be the cause. Other calls on it finish, and the next call opens a new one.
      this.retire(key, channel);
      throw error;
    }
  }

  close(): void {
    this.channels.forEach((channel, key) => this.retire(key, channel));
  }

  private channelFor(key: string, connect: () => Promise<ClientHttp2Session>): Channel {
    // Unlike a timer, this clock goes on while a laptop sleeps.
    const now = Date.now();
    const known = this.channels.get(key);
    if (known && now - known.usedAt > IDLE_MS) {
      this.retire(key, known);
    }
    const channel = this.channels.get(key) ?? this.add(key, { session: connect(), usedAt: now });
    channel.usedAt = now;
    return channel;
  }

  private add(key: string, channel: Channel): Channel {
    const retire = (): void => this.retire(key, channel);
    this.channels.set(key, channel);
    channel.session.then((session) => {
      session.on('error', retire).on('goaway', retire).on('close', retire);
      session.setTimeout(IDLE_MS, retire);
      session.unref();
    }, retire);
    return channel;
  }

  private retire(key: string, channel: Channel): void {
    if (this.channels.get(key) === channel) {
      this.channels.delete(key);
      channel.session.then((session) => session.close()).catch(() => undefined);
    }
  }

  private async connect(
    url: URL,
    proxy: URL | undefined,
    files: TlsFiles = {},
  ): Promise<ClientHttp2Session> {
    const socket = url.protocol === 'https:' ? await this.secure(url, proxy, files) : undefined;
    const session = http2.connect(url.origin, socket && { createConnection: () => socket });
    await once(session, 'connect');
    return session;
  }

  private async secure(url: URL, proxy: URL | undefined, files: TlsFiles): Promise<Duplex> {
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const port = Number(url.port || 443);
    const socket = tls.connect({
      ...createTlsOptions(files, this.environment),
      host,
      port,
      servername: isIP(host) ? undefined : host,
      ALPNProtocols: ['h2'],
      socket:
        proxy &&
        (await openProxyTunnel(proxy, `${url.hostname}:${port}`, files.ca, this.environment)),
    });
    socket.setTimeout(IDLE_MS, () => socket.destroy(new Error('its TLS handshake did not finish')));
    await once(socket, 'secureConnect');
    return socket.setTimeout(0);
  }
}

async function exchange(
  session: ClientHttp2Session,
  path: string,
  { headers, message, signal }: GrpcRequest,
): Promise<Uint8Array> {
  const stream = session.request(
    {
      ...headers,
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      te: 'trailers',
    },
    { signal },
  );
  // A failure may come as headers without trailers, so the status is in whichever came last.
  let fields: IncomingHttpHeaders = {};
  const note = (more: IncomingHttpHeaders): void => void (fields = { ...fields, ...more });
  stream.on('response', note).on('trailers', note);
  stream.end(encodeGrpcFrame(message));
  const body = await readBodyBytes(stream, MAX_REPLY_BYTES);
  checkStatus(fields);
  return decodeGrpcFrame(body);
}

function checkStatus(fields: IncomingHttpHeaders): void {
  const { ':status': http, 'grpc-status': status, 'grpc-message': message = '' } = fields;
  if (http === undefined) {
    throw new Error('the connection broke before it answered');
  }
  if (Number(http) !== 200 || status === undefined) {
    throw new Error(`it answered HTTP ${String(http)} without a gRPC status`);
  }
  if (status !== '0') {
    const words = unescape(String(message)).slice(0, 200);
    throw new Error(`it answered gRPC status ${String(status)} ${JSON.stringify(words)}`);
  }
}

/** A gRPC frame starts with a compression flag and a four-byte length. */
const PREFIX_BYTES = 5;

export function encodeGrpcFrame(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

export function decodeGrpcFrame(body: Buffer): Uint8Array {
  const length = body.length - PREFIX_BYTES;
  if (length < 0 || body[0] !== 0 || body.readUInt32BE(1) !== length) {
    throw new Error('its reply is not one uncompressed gRPC message');
  }
  return body.subarray(PREFIX_BYTES);
}

const TIMEOUT_MS = 30_000;

/** Asks the company's proxy for a connection to `target`, a host and port. */
async function openProxyTunnel(
  proxy: URL,
  target: string,
  ca: string | undefined,
  environment: NodeJS.ProcessEnv,
): Promise<Duplex> {
  if (!proxy.protocol.startsWith('http')) {
    throw new Error('gRPC needs an HTTP proxy. Name one, or list the service in NO_PROXY');
  }
  const { Client } = await import('undici');
  const connect = proxy.protocol === 'https:' ? createTlsOptions({ ca }, environment) : {};
  const client = new Client(proxy.origin, { connect, headersTimeout: TIMEOUT_MS });
  const login = `${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`;
  const authorization = `Basic ${Buffer.from(login).toString('base64')}`;
  try {
    const { statusCode, socket } = await client.connect({
      path: target,
      headers: { host: target, ...(proxy.username && { 'proxy-authorization': authorization }) },
    });
    if (statusCode !== 200) {
      socket.on('error', () => undefined).destroy();
      throw new Error(`which answered HTTP ${statusCode}`);
    }
    return socket;
  } finally {
    await client.close();
  }
}
