import type { Duplex } from 'node:stream';
import { createTlsOptions } from './tls.js';

const TIMEOUT_MS = 30_000;

/** Asks the company's proxy for a connection to `target`, a host and port. */
export async function openProxyTunnel(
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
