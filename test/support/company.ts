/** What stands between a company's laptops and their servers. All of it leads to loopback alone. */
import * as http from 'node:http';
import * as https from 'node:https';
import { connect, type Socket } from 'node:net';
import { pipeline } from 'node:stream';
import * as tls from 'node:tls';
import type { Certificate } from './certificates.js';
import { listen } from './loopback.js';

export interface ProxyOptions {
  /** `user:password`, if the proxy asks for them. */
  readonly login?: string;
  /** Makes it a proxy that is spoken to over TLS. */
  readonly certificate?: Certificate;
}

/** A forward proxy that takes every name to mean loopback. `seen` has each method and target. */
export async function startProxy({ login, certificate }: ProxyOptions = {}) {
  const seen: string[] = [];
  const admits = ({ method, url, headers }: http.IncomingMessage) => {
    seen.push(`${method} ${url}`);
    return !login || headers['proxy-authorization'] === `Basic ${btoa(login)}`;
  };
  const server = certificate ? https.createServer(certificate) : http.createServer();

  server.on('request', (request: http.IncomingMessage, response: http.ServerResponse) => {
    if (!admits(request)) {
      response.writeHead(407).end();
      return;
    }
    const { port, pathname: path } = new URL(request.url!);
    const { method, headers } = request;
    const onward = http.request({ host: '127.0.0.1', port, path, method, headers, agent: false });
    onward.on('response', (answer) => {
      response.writeHead(answer.statusCode!, answer.headers).flushHeaders();
      pipeline(answer, response, () => undefined);
    });
    request.pipe(onward).on('error', () => response.destroy());
  });
  server.on('connect', (request: http.IncomingMessage, socket: Socket) => {
    if (admits(request)) {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      splice(socket, Number(request.url!.split(':').at(-1)));
    } else {
      socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    }
  });

  const { port } = await listen(server);
  return { host: `127.0.0.1:${port}`, seen };
}

/** Puts TLS in front of a loopback port, and gives the port to use instead. */
export async function withTls(port: number, options: tls.TlsOptions): Promise<number> {
  return (await listen(tls.createServer(options, (socket) => splice(socket, port)))).port;
}

function splice(socket: Socket, port: number): void {
  pipeline(socket, connect(port, '127.0.0.1'), socket, () => undefined);
}
