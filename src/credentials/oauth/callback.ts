import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { systemErrorCode } from '../../platform/errors.js';
import { describeNetworkError } from '../../platform/network/network.js';
import { CredentialError } from '../errors.js';

/** Gives the sentence for the person, or nothing if the visit is not the one that is awaited. */
export type CallbackHandler = (query: URLSearchParams) => Promise<string | undefined>;

/** Listens for the browser's return from an authorization server, during one sign-in alone. */
export class OAuthCallbackListener {
  onVisit: CallbackHandler | undefined;
  /** Where the browser goes on to, once it has been told the outcome. */
  onward: string | undefined;
  private readonly servers: Server[] = [];
  /** A browser connects ahead of need, and would bring the next sign-in to this listener. */
  private readonly unused = new Set<Socket>();

  private constructor(public redirectUri: string) {}

  /** Port 0 in `redirectUri` takes any free one. `section` is where the config sets it. */
  static async open(
    redirectUri: string,
    section = 'the server\'s "oauth"',
  ): Promise<OAuthCallbackListener> {
    const listener = new OAuthCallbackListener(redirectUri);
    try {
      await listener.listen();
      return listener;
    } catch (error) {
      listener.close();
      const cause =
        systemErrorCode(error) === 'EADDRINUSE'
          ? `The port of ${redirectUri} is taken. End the program or the other sign-in that holds it, or set`
          : `The firewall cannot listen at ${redirectUri} (${describeNetworkError(error)}). Set`;
      throw new CredentialError(
        `${cause} another "redirect_uri" under ${section}, and at the provider.`,
      );
    }
  }

  close(): void {
    this.servers.forEach((server) => server.close());
    this.unused.forEach((socket) => socket.destroy());
  }

  private async listen(): Promise<void> {
    const url = new URL(this.redirectUri);
    const isName = url.hostname === 'localhost';
    const port = await this.bind(
      isName ? '127.0.0.1' : url.hostname.replace(/^\[|\]$/g, ''),
      Number(url.port || 80),
    );
    if (url.port === '0') {
      url.port = String(port);
      this.redirectUri = url.href;
    }
    // A browser may try IPv6 first, and whoever listens there would get the code.
    if (isName) {
      await this.bind('::1', port).catch((error: unknown) => {
        if (systemErrorCode(error) === 'EADDRINUSE') {
          throw error;
        }
      });
    }
  }

  private async bind(host: string, port: number): Promise<number> {
    const server = createServer((request, response) => {
      this.unused.delete(request.socket);
      void this.answer(request.url ?? '', response);
    });
    server.on('connection', (socket: Socket) => {
      this.unused.add(socket.on('close', () => this.unused.delete(socket)));
    });
    this.servers.push(server);
    await once(server.listen(port, host), 'listening');
    const address = server.address();
    return typeof address === 'object' && address ? address.port : port;
  }

  /** Plain text, since part of it comes from the authorization server. */
  private async answer(target: string, response: ServerResponse): Promise<void> {
    const [path, ...query] = target.split('?');
    const isCallback = path === new URL(this.redirectUri).pathname;
    const outcome = isCallback
      ? await this.onVisit?.(new URLSearchParams(query.join('?')))
      : undefined;
    response.writeHead(outcome === undefined ? 400 : 200, {
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      connection: 'close',
      ...(outcome !== undefined && this.onward && { refresh: `0; url=${this.onward}` }),
    });
    response.end(`MCP Firewall\n\n${outcome ?? 'This is not the sign-in that is under way.'}\n`);
  }
}
