import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import { CredentialError } from '../errors.js';

/** Gives the sentence for the person, or nothing if the visit is not the one that is awaited. */
export type CallbackHandler = (query: URLSearchParams) => Promise<string | undefined>;

/** Listens for the browser's return from an authorization server, during one sign-in alone. */
export class CallbackListener {
  onVisit: CallbackHandler | undefined;
  private readonly servers: Server[] = [];

  private constructor(public redirectUri: string) {}

  /** Port 0 in `redirectUri` takes any free one. */
  static async open(redirectUri: string): Promise<CallbackListener> {
    const listener = new CallbackListener(redirectUri);
    try {
      await listener.listen();
      return listener;
    } catch {
      listener.close();
      throw new CredentialError(
        `The port of ${redirectUri} is taken, and the client is registered with that address. ` +
          'End the program that holds it, or set another "redirect_uri" under the server\'s "oauth".',
      );
    }
  }

  close(): void {
    for (const server of this.servers) {
      server.close().closeIdleConnections();
    }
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
        if (error instanceof Error && 'code' in error && error.code === 'EADDRINUSE') {
          throw error;
        }
      });
    }
  }

  private async bind(host: string, port: number): Promise<number> {
    const server = createServer(
      (request, response) => void this.answer(request.url ?? '', response),
    );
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
    });
    response.end(`MCP Firewall\n\n${outcome ?? 'This is not the sign-in that is under way.'}\n`);
  }
}
