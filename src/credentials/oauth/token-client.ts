import { createPrivateKey, randomUUID, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { DEFAULT_OAUTH_CONFIG, type OAuthConfig } from '../../config/oauth-schema.js';
import { stringAt } from '../../platform/json/values.js';
import { CredentialError, OAuthResponseError } from '../errors.js';
import type { OAuthContext } from './context.js';
import type { AuthorizationServer, OAuthClient, OAuthTokens } from './grant.js';
import type { OAuthResponse } from './http.js';
import { chooseClientSecretMethod } from './target.js';

export interface IssuedTokens {
  readonly tokens: OAuthTokens;
  /** Not verified yet, and not known to the redactor. */
  readonly idToken?: string;
}

type Form = Record<string, string>;
/** Sends one client's requests to a provider's token and revocation endpoints. */
export class TokenEndpointClient {
  constructor(
    private readonly context: OAuthContext,
    private readonly oauth: OAuthConfig,
    readonly provider: AuthorizationServer,
    readonly client: OAuthClient,
  ) {}

  redeemCode(code: string, verifier: string, uri: string, scopes: string[]): Promise<IssuedTokens> {
    const form = { code, code_verifier: verifier, redirect_uri: uri };
    return this.obtain({ grant_type: 'authorization_code', ...form }, scopes);
  }

  refresh(token: string, scopes: string[] = []): Promise<IssuedTokens> {
    return this.obtain({ grant_type: 'refresh_token', refresh_token: token }, scopes);
  }

  /** For the grants that need no browser, which name their scopes in the token request. */
  async requestTokens(form: Form, scopes: string[]): Promise<OAuthTokens> {
    const scope = scopes.join(' ');
    return (await this.obtain({ ...form, ...(scope && { scope }) }, scopes)).tokens;
  }

  /** Returns the raw response. The caller must add any token in it to the redactor. */
  async request(form: Form): Promise<OAuthResponse> {
    const { tokenUrl, resource } = this.provider;
    const extra = await this.context.expander.expandRecord(this.oauth.token_params);
    return this.post(tokenUrl, { ...extra, ...form, ...(resource && { resource }) });
  }

  /** RFC 7009. The refresh token is revoked first, since it can produce new access tokens. */
  async revoke(url: string, { access, refresh }: OAuthTokens): Promise<void> {
    if (refresh === undefined) {
      return this.revokeOne(url, access, 'access_token');
    }
    try {
      await this.revokeOne(url, refresh, 'refresh_token');
    } finally {
      // This may fail: Google has revoked it with its refresh token, and a JWT cannot be revoked.
      await this.revokeOne(url, access, 'access_token').catch(() => undefined);
    }
  }

  async revokeOne(url: string, token: string, hint: string): Promise<void> {
    const response = await this.post(url, { token, token_type_hint: hint });
    const oauthError = findOAuthError(response);
    if (oauthError) {
      throw oauthError;
    }
    if (response.status >= 300) {
      throw new CredentialError(`The authorization server answered HTTP ${response.status}.`);
    }
  }

  private async obtain(form: Form, scopes: string[]): Promise<IssuedTokens> {
    const requestedAt = this.context.now();
    const response = await this.request(form);
    const asked = { scopes, refresh: form.refresh_token };
    const tokens = parseTokenResponse(response, asked, requestedAt);
    [tokens.access, tokens.refresh].forEach(this.context.addToken);
    return { tokens, idToken: stringAt(response.fields, 'id_token') };
  }

  private async post(url: string, fields: Form): Promise<OAuthResponse> {
    const { id, authMethod } = this.client;
    const form = new URLSearchParams(fields);
    const headers: Record<string, string> = {};
    if (authMethod === 'client_secret_basic') {
      // RFC 6749, section 2.3.1, requires both parts to be encoded first.
      const pair = [id, await this.secret()].map(encodeURIComponent).join(':');
      const credentials = Buffer.from(pair).toString('base64');
      this.context.redactor.addCredential(credentials);
      headers.authorization = `Basic ${credentials}`;
    } else {
      form.set('client_id', id);
    }
    if (authMethod === 'client_secret_post') {
      form.set('client_secret', await this.secret());
    } else if (authMethod === 'private_key_jwt') {
      form.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
      form.set('client_assertion', await this.assertion());
    } else if (authMethod === 'tls_client_auth' && !url.startsWith('https:')) {
      throw new CredentialError('A client certificate needs a token endpoint that is https.');
    }
    return this.context.http.postForm(new URL(url), form, headers);
  }

  private async secret(): Promise<string> {
    const secret =
      this.client.secret ?? (await this.context.expander.expand(this.oauth.client_secret ?? ''));
    this.context.redactor.addCredential(secret);
    return secret;
  }

  /** The JWT with which the client authenticates under `private_key_jwt` (RFC 7523). */
  private async assertion(): Promise<string> {
    const { SignJWT } = await import('jose');
    const { private_key = '', signing_algorithm, key_id, token_url, issuer } = this.oauth;
    const key = await readPrivateKey(await this.context.expander.expand(private_key));
    const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? '';
    const alg = signing_algorithm ?? ALGORITHMS.get(kind) ?? 'RS256';
    // A discovered endpoint is never the audience: the server could name another issuer's.
    const aud = issuer ?? token_url ?? this.provider.issuer;
    const { id } = this.client;
    const assertion = await new SignJWT({ iss: id, sub: id, aud, jti: randomUUID() })
      .setProtectedHeader({ alg, kid: key_id })
      .setIssuedAt()
      .setExpirationTime('2m')
      .sign(key)
      .catch(() => {
        throw new CredentialError(
          `Its "private_key" (${kind}) cannot sign with ${alg}. Check "signing_algorithm"; an RSA key needs 2048 bits or more.`,
        );
      });
    this.context.addToken(assertion);
    return assertion;
  }
}

/** An ID token, and the client of the provider that it was issued to. */
export interface IdTokenWithClient {
  readonly idToken: string;
  readonly client: TokenEndpointClient;
}

type ProviderSettings = Pick<OAuthConfig, 'client_secret' | 'auth_style'> & {
  readonly client_id: string;
  readonly token_url: string;
};

/** The firewall's client at an identity provider. `methods` are the ones in the provider's metadata. */
export function identityProviderClient(
  { client_id: id, client_secret, auth_style, token_url: tokenUrl }: ProviderSettings,
  context: OAuthContext,
  methods?: readonly string[],
): TokenEndpointClient {
  const withSecret = chooseClientSecretMethod(methods, auth_style);
  return new TokenEndpointClient(
    context,
    { ...DEFAULT_OAUTH_CONFIG, client_secret },
    { issuer: new URL(tokenUrl).origin, isIssuerProven: true, tokenUrl },
    { id, authMethod: client_secret ? withSecret : 'none', source: 'configured' },
  );
}

const MAX_TIME = Date.UTC(9999, 0);

const optionalText = z.string().min(1).optional().catch(undefined);

const tokenSchema = z.object({
  // The token is sent in a header, so it must be printable ASCII.
  access_token: z.string().regex(/^[!-~]+$/),
  refresh_token: optionalText,
  token_type: optionalText,
  scope: z.string().or(z.array(z.string())).optional().catch(undefined),
  expires_in: z.coerce.number().positive().optional().catch(undefined),
});

/** GitHub and Slack report errors with HTTP 200. A 5xx or a 429 is an outage, not a refusal. */
export function findOAuthError({ status, fields }: OAuthResponse): OAuthResponseError | undefined {
  const { error, error_description: description } = fields;
  if (typeof error !== 'string' || error === '' || status >= 500 || status === 429) {
    return undefined;
  }
  return new OAuthResponseError(error, description);
}

/** An omitted scope or refresh token stays as in `requested` (RFC 6749, sections 5.1 and 6). */
export function parseTokenResponse(
  response: OAuthResponse,
  requested: Pick<OAuthTokens, 'scopes' | 'refresh'>,
  now: number,
): OAuthTokens {
  const oauthError = findOAuthError(response);
  if (oauthError) {
    throw oauthError;
  }
  // Slack puts a user's token under `authed_user`.
  const token = [response.fields, response.fields.authed_user]
    .map((candidate) => tokenSchema.safeParse(candidate).data)
    .find(Boolean);
  if (response.status >= 300 || !token) {
    throw new CredentialError(
      `The authorization server answered HTTP ${response.status} without a token.`,
    );
  }
  if (token.token_type?.toLowerCase() === 'dpop') {
    throw new CredentialError(
      'The authorization server issued a DPoP token, which is not supported.',
    );
  }
  // GitHub and Slack separate scopes with commas.
  const granted = [token.scope ?? []].flat().flatMap((scope) => scope.split(/[\s,]+/));
  return {
    access: token.access_token,
    refresh: token.refresh_token ?? requested.refresh,
    scopes: (token.scope === undefined ? requested.scopes : granted).filter(Boolean),
    issuedAt: now,
    expiresAt: token.expires_in && Math.min(Math.round(now + token.expires_in * 1000), MAX_TIME),
  };
}

const ALGORITHMS = new Map([
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
  ['ed25519', 'EdDSA'],
]);

/** `key` is PEM, or the path of a file that holds it. */
async function readPrivateKey(key: string): Promise<KeyObject> {
  try {
    return createPrivateKey(key.includes('-----BEGIN') ? key : await readFile(key));
  } catch {
    // The error of a failed read would quote the value, which may be a key in another format.
    throw new CredentialError(
      '"private_key" is neither an unencrypted PEM key nor a file that holds one.',
    );
  }
}
