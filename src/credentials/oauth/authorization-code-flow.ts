/** The authorization code flow: the one part of OAuth that needs a person. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf, systemErrorCode } from '../../platform/errors.js';
import { describeNetworkError } from '../../platform/network/network.js';
import { CredentialError, OAuthResponseError } from '../errors.js';
import type { AuthorizationServerMetadata, OAuthDiscovery } from './discovery.js';
import type { OAuthClient, OAuthTokens } from './grant.js';
import { registerOAuthClient } from './registration.js';
import type { OAuthTarget } from './target.js';
import { TokenEndpointClient, type OAuthContext } from './token-client.js';

export const DEFAULT_REDIRECT_URI = 'http://127.0.0.1:7412/callback';
const ANY_PORT_REDIRECT_URI = 'http://127.0.0.1:0/callback';
const TIMEOUT_MINUTES = 10;

interface SignInPlan {
  readonly target: OAuthTarget;
  readonly discovery: OAuthDiscovery;
  readonly scopes: string[];
  /** Without one, a client is registered anew: the provider may have forgotten an earlier one. */
  readonly client: OAuthClient | undefined;
  /** Stores the outcome. The person is told of success only when this has resolved. */
  readonly keep: (client: OAuthClient, tokens: OAuthTokens) => Promise<void>;
}

export interface AuthorizationCodeFlow {
  /** Where the person is to go. */
  readonly url: string;
  readonly done: Promise<void>;
  /** Names a page for the browser to go on to, if the sign-in succeeds. */
  readonly returnTo: (url: URL) => void;
  cancel(): void;
}

export async function startSignIn(
  plan: SignInPlan,
  services: OAuthContext,
): Promise<AuthorizationCodeFlow> {
  checkProvider(plan.discovery);
  const usual = plan.client ? DEFAULT_REDIRECT_URI : ANY_PORT_REDIRECT_URI;
  const listener = await OAuthCallbackListener.open(plan.target.oauth.redirect_uri ?? usual);
  try {
    const { redirectUri } = listener;
    const client =
      plan.client ??
      (await registerOAuthClient(plan.discovery, redirectUri, plan.scopes, services.http));
    const state = randomBytes(32).toString('base64url');
    const { url, verifier } = await buildRequest(plan, client, redirectUri, state, services);

    const finish = async (query: URLSearchParams, cancelled: AbortSignal): Promise<void> => {
      const { metadata } = plan.discovery;
      const code = await readCode(query, metadata?.issuer ?? plan.target.oauth.issuer, metadata);
      services.holdToken(verifier);
      const issuer = new TokenEndpointClient(
        services,
        plan.target.oauth,
        plan.discovery.provider,
        client,
      );
      const tokens = await issuer.exchange(code, verifier, redirectUri, plan.scopes);
      // A logout during the exchange must not be undone by it.
      cancelled.throwIfAborted();
      await plan.keep(client, tokens);
    };
    return { url, ...awaitReturn(listener, state, finish, services) };
  } catch (error) {
    listener.close();
    throw error;
  }
}

/** The SDK goes ahead when PKCE is not advertised, and the specification says to stop. */
function checkProvider({ metadata, authorizationUrl }: OAuthDiscovery): void {
  if (!authorizationUrl) {
    throw new CredentialError('The authorization server has no way for a person to sign in.');
  }
  if (metadata && !metadata.code_challenge_methods_supported?.includes('S256')) {
    throw new CredentialError(
      'The authorization server does not say that it supports PKCE with S256. If you know that ' +
        'it does, set "client_id", "auth_url" and "token_url" under the server\'s "oauth".',
    );
  }
}

async function buildRequest(
  { target, discovery, scopes }: SignInPlan,
  client: OAuthClient,
  redirectUrl: string,
  state: string,
  { expander }: OAuthContext,
): Promise<{ url: string; verifier: string }> {
  const { startAuthorization } = await import('@modelcontextprotocol/client');
  const { issuer, tokenUrl, resource } = discovery.provider;
  const { authorizationUrl, codeVerifier } = await startAuthorization(tokenUrl, {
    metadata: {
      issuer,
      authorization_endpoint: discovery.authorizationUrl ?? '',
      token_endpoint: tokenUrl,
      response_types_supported: ['code'],
    },
    clientInformation: { client_id: client.id },
    redirectUrl,
    scope: scopes.join(' '),
    state,
  });
  // The resource is set here, as text: made into a URL it could gain a slash, which Entra refuses.
  const extra = {
    ...(await expander.expandRecord(target.oauth.auth_params)),
    ...(resource && { resource }),
  };
  Object.entries(extra).forEach(([name, value]) => authorizationUrl.searchParams.set(name, value));
  return { url: authorizationUrl.href, verifier: codeVerifier };
}

/** RFC 9207: an answer from another issuer is not believed, even when it is an error. */
export async function readCode(
  query: URLSearchParams,
  expectedIssuer: string | undefined,
  metadata:
    Pick<AuthorizationServerMetadata, 'authorization_response_iss_parameter_supported'> | undefined,
): Promise<string> {
  const { validateAuthorizationResponseIssuer } = await import('@modelcontextprotocol/client');
  const iss = query.get('iss') ?? undefined;
  try {
    const issParameterSupported = metadata?.authorization_response_iss_parameter_supported ?? false;
    validateAuthorizationResponseIssuer({ iss, expectedIssuer, issParameterSupported });
  } catch {
    const named = iss === undefined ? 'names no issuer' : `names the issuer ${JSON.stringify(iss)}`;
    throw new CredentialError(
      `The answer ${named}, and should name ${JSON.stringify(expectedIssuer)}.`,
    );
  }
  const code = query.get('code');
  if (!code || query.has('error')) {
    throw new OAuthResponseError(
      query.get('error') ?? 'no code',
      query.get('error_description') ?? undefined,
    );
  }
  return code;
}

/** A visit with another `state` is turned away and changes nothing: any web page can make one. */
export function awaitReturn(
  listener: OAuthCallbackListener,
  state: string,
  finish: (query: URLSearchParams, cancelled: AbortSignal) => Promise<void>,
  { redactor }: OAuthContext,
): Omit<AuthorizationCodeFlow, 'url'> {
  const attempt = new AbortController();
  let onward: URL | undefined;
  const giveUp = (why: string): void => attempt.abort(new CredentialError(why));
  const timer = setTimeout(
    () => giveUp(`Nobody signed in within ${TIMEOUT_MINUTES} minutes.`),
    TIMEOUT_MINUTES * 60_000,
  );
  const done = new Promise<void>((resolve, reject) => {
    // The cast holds because `giveUp` alone aborts it.
    attempt.signal.onabort = () => reject(attempt.signal.reason as CredentialError);
    listener.onVisit = async (query) => {
      if (query.get('state') !== state) {
        return undefined;
      }
      listener.onVisit = undefined;
      const finished = finish(query, attempt.signal);
      resolve(finished);
      return finished.then(
        () => {
          listener.onward = onward?.href;
          return 'You are signed in. This tab can be closed.';
        },
        (error: unknown) => redactor.mask(`The sign-in failed. ${messageOf(error)}`),
      );
    };
  }).finally(() => {
    clearTimeout(timer);
    listener.onVisit = undefined;
    listener.close();
  });
  return {
    done,
    returnTo: (url) => (onward = url),
    cancel: () => giveUp('The sign-in was cancelled.'),
  };
}

/** The sign-in that is under way, if one is: however many ask, there is one URL and one tab. */
export class SharedSignIn {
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

/** Gives the sentence for the person, or nothing if the visit is not the one that is awaited. */
type CallbackHandler = (query: URLSearchParams) => Promise<string | undefined>;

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
