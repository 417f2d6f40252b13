/** The authorization code flow with PKCE, for a server's sign-in and for the user's OpenID sign-in. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf, systemErrorCode } from '../../platform/errors.js';
import { CredentialError, OAuthResponseError } from '../errors.js';
import type { OAuthContext } from './context.js';
import type { OAuthClient } from './grant.js';
import type { IssuedTokens, TokenEndpointClient } from './token-client.js';

export const DEFAULT_REDIRECT_URI = 'http://127.0.0.1:7412/callback';
const TIMEOUT_MINUTES = 10;

interface FlowOptions {
  readonly authorizationUrl: string;
  /** With port 0, any free port is taken. */
  readonly redirectUri: string;
  /** Where the config sets `redirect_uri`, for the error about a port that is in use. */
  readonly configSection: string;
  readonly scopes: string[];
  /** Further parameters of the authorization request. */
  readonly parameters: Record<string, string>;
  /** The `iss` that the authorization response must have, if it has one or `requiresIss` is set. */
  readonly issuer: string | undefined;
  readonly requiresIss: boolean;
  /** Called once the port is known, since dynamic registration needs the final redirect URI. */
  readonly clientFor: (redirectUri: string) => Promise<TokenEndpointClient>;
  /** Redeems the code and stores the tokens. The browser shows success only after it resolves. */
  readonly onRedirect: (redirect: Redirect) => Promise<void>;
}

interface Redirect {
  readonly client: OAuthClient;
  /** Rejects with an `OAuthResponseError` if the authorization or the token request was refused. */
  readonly redeemCode: () => Promise<IssuedTokens>;
  /** Check it before storing tokens, or the sign-in would undo a logout that came meanwhile. */
  readonly cancelled: AbortSignal;
}

export interface AuthorizationCodeFlow {
  /** The page for the user to open. */
  readonly url: string;
  readonly done: Promise<void>;
  /** Sets a page for the browser to go on to, if the sign-in succeeds. */
  readonly returnTo: (url: URL) => void;
  cancel(): void;
}

export async function startAuthorizationCodeFlow(
  context: OAuthContext,
  options: FlowOptions,
): Promise<AuthorizationCodeFlow> {
  const { startAuthorization } = await import('@modelcontextprotocol/client');
  const listener = await RedirectListener.open(options.redirectUri, options.configSection);
  try {
    const { redirectUri } = listener;
    const tokenClient = await options.clientFor(redirectUri);
    const { client, provider } = tokenClient;
    const state = randomBytes(32).toString('base64url');
    const { authorizationUrl: url, codeVerifier } = await startAuthorization(provider.tokenUrl, {
      metadata: {
        issuer: provider.issuer,
        authorization_endpoint: options.authorizationUrl,
        token_endpoint: provider.tokenUrl,
        response_types_supported: ['code'],
      },
      clientInformation: { client_id: client.id },
      redirectUrl: redirectUri,
      scope: options.scopes.join(' '),
      state,
    });
    // The resource is set as text. As a URL it could gain a slash, which Entra refuses.
    const { resource } = provider;
    const parameters = { ...options.parameters, ...(resource && { resource }) };
    Object.entries(parameters).forEach(([name, value]) => url.searchParams.set(name, value));

    const finish = (query: URLSearchParams, cancelled: AbortSignal): Promise<void> => {
      const redeemCode = async (): Promise<IssuedTokens> => {
        const code = await readCode(query, options);
        context.addToken(codeVerifier);
        return tokenClient.redeemCode(code, codeVerifier, redirectUri, options.scopes);
      };
      return options.onRedirect({ client, redeemCode, cancelled });
    };
    return { url: url.href, ...awaitRedirect(listener, state, finish, context) };
  } catch (error) {
    listener.close();
    throw error;
  }
}

/** Under RFC 9207, a response from another issuer is rejected even when it reports an error. */
async function readCode(
  query: URLSearchParams,
  { issuer, requiresIss }: FlowOptions,
): Promise<string> {
  const { validateAuthorizationResponseIssuer: validate } =
    await import('@modelcontextprotocol/client');
  const iss = query.get('iss') ?? undefined;
  try {
    validate({ iss, expectedIssuer: issuer, issParameterSupported: requiresIss });
  } catch {
    const named = iss === undefined ? 'names no issuer' : `names the issuer ${JSON.stringify(iss)}`;
    throw new CredentialError(`The answer ${named}, and should name ${JSON.stringify(issuer)}.`);
  }
  const code = query.get('code');
  if (!code || query.has('error')) {
    throw new OAuthResponseError(query.get('error') ?? 'no code', query.get('error_description'));
  }
  return code;
}

/** A request with another `state` is rejected and changes nothing, since any web page can send one. */
function awaitRedirect(
  listener: RedirectListener,
  state: string,
  finish: (query: URLSearchParams, cancelled: AbortSignal) => Promise<void>,
  { redactor }: OAuthContext,
): Omit<AuthorizationCodeFlow, 'url'> {
  const attempt = new AbortController();
  let nextUrl: string | undefined;
  const abort = (why: string): void => attempt.abort(new CredentialError(why));
  const timeout = `Nobody signed in within ${TIMEOUT_MINUTES} minutes.`;
  const timer = setTimeout(() => abort(timeout), TIMEOUT_MINUTES * 60_000);
  const done = new Promise<void>((resolve, reject) => {
    // The cast holds because only `abort` aborts the attempt.
    attempt.signal.onabort = () => reject(attempt.signal.reason as CredentialError);
    listener.onRedirect = async (query) => {
      if (query.get('state') !== state) {
        return undefined;
      }
      listener.onRedirect = undefined;
      const finished = finish(query, attempt.signal);
      resolve(finished);
      return finished.then(
        () => ({ text: 'You are signed in. This tab can be closed.', nextUrl }),
        (error: unknown) => ({ text: redactor.mask(`The sign-in failed. ${messageOf(error)}`) }),
      );
    };
  }).finally(() => {
    clearTimeout(timer);
    listener.close();
  });
  return {
    done,
    returnTo: (url) => (nextUrl = url.href),
    cancel: () => abort('The sign-in was cancelled.'),
  };
}

/** Lets concurrent callers join one running sign-in, so that there is one URL and one browser tab. */
export class SingleFlightSignIn {
  private flow: Promise<AuthorizationCodeFlow> | undefined;

  joinOrStart(start: () => Promise<AuthorizationCodeFlow>): Promise<AuthorizationCodeFlow> {
    if (!this.flow) {
      const flow = start();
      const forget = (): void => {
        this.flow = this.flow === flow ? undefined : this.flow;
      };
      flow.then(({ done }) => done).then(forget, forget);
      this.flow = flow;
    }
    return this.flow;
  }

  cancel(): void {
    this.flow?.then((flow) => flow.cancel()).catch(() => undefined);
    this.flow = undefined;
  }
}

/** Listens on loopback for the browser's redirect, for the length of one sign-in. */
class RedirectListener {
  /** Returns the page to show, or undefined if the request does not belong to this sign-in. */
  onRedirect?: (query: URLSearchParams) => Promise<{ text: string; nextUrl?: string } | undefined>;
  private readonly servers: Server[] = [];
  /** A browser opens spare connections, and would send the next sign-in's redirect over one. */
  private readonly unusedSockets = new Set<Socket>();

  private constructor(public redirectUri: string) {}

  static async open(redirectUri: string, configSection: string): Promise<RedirectListener> {
    const listener = new RedirectListener(redirectUri);
    try {
      await listener.listen();
      return listener;
    } catch (error) {
      listener.close();
      const cause =
        systemErrorCode(error) === 'EADDRINUSE'
          ? `The port of ${redirectUri} is taken. End the program or the other sign-in that holds it, or set`
          : `The firewall cannot listen at ${redirectUri} (${messageOf(error)}). Set`;
      throw new CredentialError(
        `${cause} another "redirect_uri" under ${configSection}, and at the provider.`,
      );
    }
  }

  close(): void {
    this.onRedirect = undefined;
    this.servers.forEach((server) => server.close());
    this.unusedSockets.forEach((socket) => socket.destroy());
  }

  private async listen(): Promise<void> {
    const url = new URL(this.redirectUri);
    const isLocalhost = url.hostname === 'localhost';
    const host = isLocalhost ? '127.0.0.1' : url.hostname.replace(/^\[|\]$/g, '');
    const port = await this.bind(host, Number(url.port || 80));
    if (url.port === '0') {
      url.port = String(port);
      this.redirectUri = url.href;
    }
    // A browser may try IPv6 first, and another program that listens there would get the code.
    if (isLocalhost) {
      await this.bind('::1', port).catch((error: unknown) => {
        if (systemErrorCode(error) === 'EADDRINUSE') {
          throw error;
        }
      });
    }
  }

  private async bind(host: string, port: number): Promise<number> {
    const server = createServer((request, response) => {
      this.unusedSockets.delete(request.socket);
      void this.respond(request.url ?? '', response);
    });
    server.on('connection', (socket: Socket) => {
      this.unusedSockets.add(socket.on('close', () => this.unusedSockets.delete(socket)));
    });
    this.servers.push(server);
    await once(server.listen(port, host), 'listening');
    const address = server.address();
    return typeof address === 'object' && address ? address.port : port;
  }

  /** The page is plain text, since part of it comes from the authorization server. */
  private async respond(target: string, response: ServerResponse): Promise<void> {
    const [path, ...query] = target.split('?');
    const handle = path === new URL(this.redirectUri).pathname ? this.onRedirect : undefined;
    const page = await handle?.(new URLSearchParams(query.join('?')));
    response.writeHead(page ? 200 : 400, {
      'content-type': 'text/plain; charset=utf-8',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      connection: 'close',
      ...(page?.nextUrl && { refresh: `0; url=${page.nextUrl}` }),
    });
    response.end(
      `MCP Firewall\n\n${page?.text ?? 'This page does not belong to the sign-in that is in progress.'}\n`,
    );
  }
}
