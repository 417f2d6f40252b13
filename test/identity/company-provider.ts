/** A real oidc-provider, whose accounts a test edits and whose sign-in page needs no typing. */
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { decodeJwt, decodeProtectedHeader, SignJWT } from 'jose';
import Provider from 'oidc-provider';
import { listen, type Listening } from '../support/loopback.js';
import type { Json } from '../support/transcript.js';
import { makeKeyPair } from '../support/keys.js';

export const CLIENT_ID = 'mcp-firewall';
export const CLIENT_SECRET = 'OnlyTheProviderAndTheFirewallKnowThis';
export const KEYS = makeKeyPair('rsa', { modulusLength: 2048 });

const DAY = 86_400;

export class CompanyProvider {
  /** One that is missing is disabled. */
  readonly accounts: Record<string, Json> = {
    ada: { email: 'ada@example.com', email_verified: true, name: 'Ada', groups: ['engineering'] },
    bo: { email: 'bo@example.com', email_verified: true, groups: ['sales'] },
  };
  /** Who is at the browser. */
  visitor = 'ada';
  /** The replies of the token endpoint, oldest first. */
  readonly issued: Json[] = [];
  readonly paths: string[] = [];
  /** Sees each answer before it leaves, and may change it. */
  alter: (path: string, context: Json) => unknown = () => undefined;
  oidc: Json;
  listening!: Listening;

  static async start(): Promise<CompanyProvider> {
    const provider = new CompanyProvider();
    const server = createServer();
    provider.listening = await listen(server);
    const serve = provider.create();
    server.on('request', (request, response) => {
      const isPage = request.url?.startsWith('/interaction/');
      void (isPage ? provider.consent(request, response) : serve(request, response));
    });
    return provider;
  }

  get issuer(): string {
    return `http://127.0.0.1:${this.listening.port}`;
  }

  get secrets(): string[] {
    const tokens = this.issued.flatMap(({ access_token, refresh_token, id_token }) => [
      access_token,
      refresh_token,
      id_token,
    ]);
    // Only a JWT's signature is its own.
    return [CLIENT_SECRET, ...tokens.flatMap((token) => token?.split('.').at(-1) || [])];
  }

  /** Follows a sign-in as a browser would, and gives the page at which it ends. */
  async visit(start: string): Promise<string> {
    const cookies = new Map<string, string>();
    for (let url = start; ;) {
      const headers = { cookie: [...cookies.values()].join('; ') };
      const response = await fetch(url, { redirect: 'manual', headers });
      for (const [pair = ''] of response.headers.getSetCookie().map((line) => line.split(';'))) {
        cookies.set(pair.split('=')[0]!, pair);
      }
      const [location, page] = [response.headers.get('location'), await response.text()];
      if (!location) {
        return page;
      }
      url = new URL(location, url).href;
    }
  }

  /** From now on, each ID token has these claims changed, and is signed with this key. */
  reissue(changes: object, key = KEYS.privateKey): void {
    this.alter = async (path, { body }) => {
      if (path === '/token' && body.id_token) {
        body.id_token = await new SignJWT({ ...decodeJwt(body.id_token), ...changes })
          .setProtectedHeader({ ...decodeProtectedHeader(body.id_token), alg: 'RS256' })
          .sign(key);
      }
    };
  }

  private create(): (request: IncomingMessage, response: ServerResponse) => unknown {
    const client = {
      application_type: 'native',
      redirect_uris: ['http://127.0.0.1/callback'],
      grant_types: ['authorization_code', 'refresh_token'],
    };
    this.oidc = new Provider(this.issuer, {
      clients: [
        { ...client, client_id: CLIENT_ID, token_endpoint_auth_method: 'none' },
        { ...client, client_id: 'confidential', client_secret: CLIENT_SECRET },
      ],
      jwks: { keys: [KEYS.privateKey.export({ format: 'jwk' })] },
      cookies: { keys: ['for these tests alone'] },
      claims: {
        email: ['email', 'email_verified'],
        profile: ['name', 'department'],
        groups: ['groups'],
      },
      findAccount: (_context: unknown, accountId: string) =>
        this.accounts[accountId] && {
          accountId,
          claims: () => ({ sub: accountId, ...this.accounts[accountId] }),
        },
      interactions: { url: (_context: unknown, { uid }: Json) => `/interaction/${uid}` },
      pkce: { required: () => true },
      rotateRefreshToken: true,
      ttl: {
        AccessToken: DAY,
        IdToken: DAY,
        RefreshToken: DAY,
        Grant: DAY,
        Interaction: DAY,
        Session: DAY,
      },
      features: { devInteractions: { enabled: false }, revocation: { enabled: true } },
    });
    this.oidc.use(async (context: Json, next: () => Promise<void>) => {
      this.paths.push(context.path);
      await next();
      await this.alter(context.path, context);
      if (context.path === '/token' && context.status === 200) {
        this.issued.push(context.body);
      }
    });
    return this.oidc.callback();
  }

  private async consent(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { params } = await this.oidc.interactionDetails(request, response);
    const grant = new this.oidc.Grant({ accountId: this.visitor, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    await this.oidc.interactionFinished(request, response, {
      login: { accountId: this.visitor },
      consent: { grantId: await grant.save() },
    });
  }
}
