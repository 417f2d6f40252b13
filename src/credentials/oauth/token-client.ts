import { createPrivateKey, randomUUID, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { DEFAULT_OAUTH_CONFIG, type OAuthConfig } from '../../config/oauth-schema.js';
import { CredentialError, OAuthResponseError } from '../errors.js';
import type { Redactor } from '../redaction/redactor.js';
import type { VariableExpander } from '../variable-expander.js';
import type { AuthorizationServer, OAuthClient, OAuthTokens } from './grant.js';
import type { OAuthHttpClient, OAuthResponse } from './http.js';
import { chooseClientSecretMethod, CLIENT_SECRET_METHODS, type OAuthTarget } from './target.js';

export interface OAuthContext {
  readonly http: OAuthHttpClient;
  readonly expander: VariableExpander;
  readonly redactor: Redactor;
  /** Keeps a token of this server out of everything that the firewall writes. */
  readonly holdToken: (token: string | undefined) => void;
  readonly now: () => number;
}

/** Speaks to one provider's token and revocation endpoints as one client. */
export class TokenEndpointClient {
  constructor(
    private readonly services: OAuthContext,
    private readonly oauth: OAuthTarget['oauth'],
    private readonly provider: AuthorizationServer,
    private readonly client: OAuthClient,
  ) {}

  exchange(
    code: string,
    verifier: string,
    redirectUri: string,
    scopes: string[],
  ): Promise<OAuthTokens> {
    const form = {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: redirectUri,
    };
    return this.obtain(form, { scopes });
  }

  refresh(refresh: string, scopes: string[]): Promise<OAuthTokens> {
    return this.obtain(
      { grant_type: 'refresh_token', refresh_token: refresh },
      { scopes, refresh },
    );
  }

  clientCredentials(scopes: string[]): Promise<OAuthTokens> {
    const scope = scopes.join(' ');
    return this.obtain({ grant_type: 'client_credentials', ...(scope && { scope }) }, { scopes });
  }

  /** RFC 7523, section 2.1. */
  jwtBearer(assertion: string, scopes: string[]): Promise<OAuthTokens> {
    const scope = scopes.join(' ');
    const grant_type = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
    return this.obtain({ grant_type, assertion, ...(scope && { scope }) }, { scopes });
  }

  /** The token endpoint's answer as it came. The caller must tell the redactor of its tokens. */
  async request(form: Record<string, string>): Promise<OAuthResponse> {
    const { tokenUrl, resource } = this.provider;
    const extra = await this.services.expander.expandRecord(this.oauth.token_params);
    return this.post(tokenUrl, { ...extra, ...form, ...(resource && { resource }) });
  }

  /** RFC 7009. The refresh token goes first, since it can make more of the other. */
  async revoke(url: string, { access, refresh }: OAuthTokens): Promise<void> {
    if (refresh === undefined) {
      return this.revokeOne(url, access, 'access_token');
    }
    try {
      await this.revokeOne(url, refresh, 'refresh_token');
    } finally {
      // Google refuses one that went with its refresh token, and a JWT cannot be recalled at all.
      await this.revokeOne(url, access, 'access_token').catch(() => undefined);
    }
  }

  async revokeOne(url: string, token: string, hint: string): Promise<void> {
    const answer = await this.post(url, { token, token_type_hint: hint });
    const refusal = findOAuthError(answer);
    if (refusal || answer.status >= 300) {
      throw (
        refusal ?? new CredentialError(`The authorization server answered HTTP ${answer.status}.`)
      );
    }
  }

  private async obtain(
    form: Record<string, string>,
    asked: Pick<OAuthTokens, 'scopes' | 'refresh'>,
  ): Promise<OAuthTokens> {
    const { holdToken, now } = this.services;
    const askedAt = now();
    const tokens = parseTokenResponse(await this.request(form), asked, askedAt);
    [tokens.access, tokens.refresh].forEach(holdToken);
    return tokens;
  }

  private async post(url: string, fields: Record<string, string>): Promise<OAuthResponse> {
    const { id, authMethod } = this.client;
    const form = new URLSearchParams(fields);
    const headers: Record<string, string> = {};
    if (authMethod === 'client_secret_basic') {
      // RFC 6749, section 2.3.1, has both parts encoded first.
      const pair = [id, await this.secret()].map(encodeURIComponent).join(':');
      const credentials = Buffer.from(pair).toString('base64');
      this.services.redactor.addCredential(credentials);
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
    return this.services.http.postForm(new URL(url), form, headers);
  }

  private async secret(): Promise<string> {
    const secret =
      this.client.secret ?? (await this.services.expander.expand(this.oauth.client_secret ?? ''));
    this.services.redactor.addCredential(secret);
    return secret;
  }

  /** The audience is the issuer alone: an endpoint that a server names could be another's. */
  private async assertion(): Promise<string> {
    const key = await this.services.expander.expand(this.oauth.private_key ?? '');
    const { token_url, issuer } = this.oauth;
    const audience = issuer ?? token_url ?? this.provider.issuer;
    const assertion = await signClientAssertion(
      { clientId: this.client.id, audience, key },
      this.oauth,
    );
    this.services.holdToken(assertion);
    return assertion;
  }
}

/** An ID token, and the client of the provider that it was issued to. */
export interface IdTokenExchange {
  readonly idToken: string;
  readonly client: TokenEndpointClient;
}

type ProviderSettings = Pick<OAuthConfig, 'client_secret' | 'auth_style'> & {
  readonly client_id: string;
  readonly token_url: string;
};

/** The firewall as a client of an identity provider. `methods` are those that it says it takes. */
export function identityProviderClient(
  { client_id: id, client_secret, auth_style, token_url: tokenUrl }: ProviderSettings,
  services: OAuthContext,
  methods?: readonly string[],
): TokenEndpointClient {
  const withSecret = auth_style
    ? CLIENT_SECRET_METHODS[auth_style]
    : chooseClientSecretMethod(methods);
  return new TokenEndpointClient(
    services,
    { ...DEFAULT_OAUTH_CONFIG, client_secret },
    { issuer: new URL(tokenUrl).origin, isIssuerProven: true, tokenUrl },
    { id, authMethod: client_secret ? withSecret : 'none', source: 'configured' },
  );
}

const MAX_TIME = Date.UTC(9999, 0);

const optionalText = z.string().min(1).optional().catch(undefined);

const tokenSchema = z.object({
  // It goes into a header.
  access_token: z.string().regex(/^[!-~]+$/),
  refresh_token: optionalText,
  token_type: optionalText,
  scope: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .catch(undefined),
  expires_in: z.coerce.number().positive().optional().catch(undefined),
});

/** GitHub and Slack report errors with HTTP 200. A server that is failing has decided nothing. */
export function findOAuthError({ status, fields }: OAuthResponse): OAuthResponseError | undefined {
  const { error, error_description: description } = fields;
  if (typeof error !== 'string' || error === '' || status >= 500 || status === 429) {
    return undefined;
  }
  return new OAuthResponseError(error, typeof description === 'string' ? description : undefined);
}

/** What the reply leaves out stays as in `asked`: RFC 6749, sections 5.1 and 6. */
export function parseTokenResponse(
  answer: OAuthResponse,
  asked: Pick<OAuthTokens, 'scopes' | 'refresh'>,
  now: number,
): OAuthTokens {
  const refusal = findOAuthError(answer);
  if (refusal) {
    throw refusal;
  }
  // Slack puts a user's token under `authed_user`.
  const reply = [answer.fields, answer.fields.authed_user]
    .map((candidate) => tokenSchema.safeParse(candidate).data)
    .find(Boolean);
  if (answer.status >= 300 || !reply) {
    throw new CredentialError(
      `The authorization server answered HTTP ${answer.status} without a token.`,
    );
  }
  if (reply.token_type?.toLowerCase() === 'dpop') {
    throw new CredentialError(
      'The authorization server issued a DPoP token, which is not supported.',
    );
  }
  // GitHub and Slack separate scopes with commas.
  const scopes =
    reply.scope === undefined
      ? asked.scopes
      : [reply.scope]
          .flat()
          .join(' ')
          .split(/[\s,]+/);
  return {
    access: reply.access_token,
    refresh: reply.refresh_token ?? asked.refresh,
    scopes: scopes.filter(Boolean),
    issuedAt: now,
    expiresAt: reply.expires_in && Math.min(Math.round(now + reply.expires_in * 1000), MAX_TIME),
  };
}

const ALGORITHMS = new Map([
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
  ['ed25519', 'EdDSA'],
]);

interface ClientAssertionInput {
  readonly clientId: string;
  readonly audience: string;
  /** PEM, or the path of a file that holds it. */
  readonly key: string;
}

/** The JWT with which a client proves itself under `private_key_jwt` (RFC 7523). */
async function signClientAssertion(
  { clientId, audience, key }: ClientAssertionInput,
  { signing_algorithm, key_id }: OAuthConfig,
): Promise<string> {
  const { SignJWT } = await import('jose');
  const privateKey = await readKey(key);
  const kind = privateKey.asymmetricKeyDetails?.namedCurve ?? privateKey.asymmetricKeyType ?? '';
  const alg = signing_algorithm ?? ALGORITHMS.get(kind) ?? 'RS256';
  return new SignJWT({ iss: clientId, sub: clientId, aud: audience, jti: randomUUID() })
    .setProtectedHeader({ alg, kid: key_id })
    .setIssuedAt()
    .setExpirationTime('2m')
    .sign(privateKey)
    .catch(() => {
      throw new CredentialError(
        `Its "private_key" (${kind}) cannot sign with ${alg}. Check "signing_algorithm"; an RSA key needs 2048 bits or more.`,
      );
    });
}

async function readKey(key: string): Promise<KeyObject> {
  try {
    return createPrivateKey(key.includes('-----BEGIN') ? key : await readFile(key));
  } catch {
    // The error of a failed read would quote the value, which may be a key in another format.
    throw new CredentialError(
      '"private_key" is neither an unencrypted PEM key nor a file that holds one.',
    );
  }
}
