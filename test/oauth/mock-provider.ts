/** A strict authorization server for a person's sign-in, which a test can give any provider's habits. */
import { createHash, randomBytes } from 'node:crypto';
import { createServer, type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { listen, type Listening } from '../support/loopback.js';
import type { Json } from '../support/transcript.js';

export const METADATA = '/.well-known/oauth-authorization-server';

export interface Seen {
  readonly path: string;
  /** The query, the form or the JSON. */
  readonly params: Json;
  readonly headers: IncomingHttpHeaders;
}

export interface Reply {
  readonly status?: number;
  readonly body?: Json;
  /** The browser is sent to the request's `redirect_uri` with these. */
  readonly back?: Record<string, string | undefined>;
}

/** `usual` does what the provider would have done. */
export type Habit = (seen: Seen, usual: () => Reply) => Reply | Promise<Reply>;

export interface Consent {
  readonly client: string;
  readonly scopes: string[];
  readonly person: string;
  readonly request: Json;
  isRevoked?: boolean;
}

export function refusal(error: string, status = 400): Reply {
  return { status, body: { error } };
}

export class MockProvider {
  url = '';
  issuer = '';
  listening!: Listening;
  /** Who is at the browser. */
  person = 'ada';
  /** Added to its metadata. */
  metadata: object = {};
  readonly habits: Record<string, Habit | undefined> = {};
  readonly clients = new Map<string, { secret?: string; redirectUris?: string[] }>();
  readonly seen: Seen[] = [];
  /** Every token and secret that it has made. */
  readonly secrets: string[] = [];
  readonly accessTokens = new Map<string, Consent>();
  readonly refreshTokens = new Map<string, Consent>();
  /** A refresh token that is used again ends its grant, as OAuth 2.1 advises. */
  readonly spent = new Set<string>();
  private readonly codes = new Map<string, Consent>();

  static async start(): Promise<MockProvider> {
    const provider = new MockProvider();
    const server = createServer(async (request, response) => {
      const seen = await provider.read(request);
      const usual = () => provider.answer(seen);
      const {
        status = 200,
        body = {},
        back,
      } = await (provider.habits[seen.path]?.(seen, usual) ?? usual());
      if (back) {
        const query = new URLSearchParams(JSON.parse(JSON.stringify(back)));
        response.writeHead(302, { location: `${seen.params.redirect_uri}?${query}` }).end();
      } else {
        response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
      }
    });
    provider.listening = await listen(server);
    provider.url = provider.issuer = `http://127.0.0.1:${provider.listening.port}`;
    return provider;
  }

  get document(): object {
    return {
      issuer: this.issuer,
      authorization_endpoint: `${this.url}/authorize`,
      token_endpoint: `${this.url}/token`,
      registration_endpoint: `${this.url}/register`,
      revocation_endpoint: `${this.url}/revoke`,
      code_challenge_methods_supported: ['S256'],
      authorization_response_iss_parameter_supported: true,
      ...this.metadata,
    };
  }

  get refreshes(): Json[] {
    return this.sentTo('/token').filter(({ grant_type }) => grant_type === 'refresh_token');
  }

  sentTo(wanted: string): Json[] {
    return this.seen.filter(({ path }) => path === wanted).map(({ params }) => params);
  }

  /** With characters that each kind of escaping changes. */
  newSecret(): string {
    const part = () => randomBytes(6).toString('hex');
    const secret = `${part()}/${part()}+${part()}~${part()}==`;
    this.secrets.push(secret);
    return secret;
  }

  consentTo(token: string): Consent | undefined {
    const consent = this.accessTokens.get(token);
    return consent?.isRevoked ? undefined : consent;
  }

  private async read(request: IncomingMessage): Promise<Seen> {
    const { pathname: path, search } = new URL(request.url ?? '', this.url);
    const body = await text(request);
    const params = body.startsWith('{')
      ? JSON.parse(body)
      : Object.fromEntries(new URLSearchParams(body || search));
    const seen = { path, params, headers: request.headers };
    this.seen.push(seen);
    return seen;
  }

  private answer(seen: Seen): Reply {
    const routes: Record<string, () => Reply> = {
      [METADATA]: () => ({ body: this.document }),
      '/register': () => this.register(seen.params),
      '/authorize': () => this.authorize(seen.params),
      '/token': () => this.asClient(seen, (client) => this.issue(client, seen.params)),
      '/revoke': () => this.asClient(seen, () => this.revoke(seen.params)),
    };
    return routes[seen.path]?.() ?? { status: 404 };
  }

  private register({ redirect_uris, token_endpoint_auth_method }: Json): Reply {
    const client_id = `client-${this.sentTo('/register').length}`;
    const client_secret = token_endpoint_auth_method === 'none' ? undefined : this.newSecret();
    this.clients.set(client_id, { secret: client_secret, redirectUris: redirect_uris });
    return { status: 201, body: { client_id, client_secret, token_endpoint_auth_method } };
  }

  private authorize(request: Json): Reply {
    const { client_id: client, redirect_uri, code_challenge_method, scope, state } = request;
    const known = this.clients.get(client);
    if (
      !known ||
      known.redirectUris?.includes(redirect_uri) === false ||
      code_challenge_method !== 'S256'
    ) {
      return refusal('invalid_request');
    }
    const code = randomBytes(16).toString('hex');
    this.codes.set(code, { client, scopes: scope?.split(' ') ?? [], person: this.person, request });
    return { back: { code, state, iss: this.issuer } };
  }

  private asClient({ params, headers }: Seen, work: (client: string) => Reply): Reply {
    const basic = headers.authorization && atob(headers.authorization.replace('Basic ', ''));
    const [id, secret] = basic
      ? basic.split(':').map(decodeURIComponent)
      : [params.client_id, params.client_secret];
    const client = this.clients.get(id);
    return client && client.secret === secret ? work(id) : refusal('invalid_client', 401);
  }

  private issue(client: string, params: Json): Reply {
    const consent =
      params.grant_type === 'refresh_token'
        ? this.spend(params.refresh_token)
        : this.redeem(params);
    if (consent?.client !== client || consent.isRevoked) {
      return refusal('invalid_grant');
    }
    const [access_token, refresh_token] = [this.newSecret(), this.newSecret()];
    this.accessTokens.set(access_token, consent);
    this.refreshTokens.set(refresh_token, consent);
    return { body: { access_token, refresh_token, token_type: 'Bearer', expires_in: 3600 } };
  }

  private redeem({ code, code_verifier = '', redirect_uri }: Json): Consent | undefined {
    const consent = this.codes.get(code);
    this.codes.delete(code);
    const challenge = createHash('sha256').update(code_verifier).digest('base64url');
    const { request } = consent ?? {};
    return request?.code_challenge === challenge && request.redirect_uri === redirect_uri
      ? consent
      : undefined;
  }

  private spend(token: string): Consent | undefined {
    if (this.spent.has(token)) {
      this.revoke({ token });
    }
    this.spent.add(token);
    return this.refreshTokens.get(token);
  }

  private revoke({ token }: Json): Reply {
    const consent = this.refreshTokens.get(token);
    if (consent) {
      consent.isRevoked = true;
    }
    this.accessTokens.delete(token);
    return {};
  }
}
