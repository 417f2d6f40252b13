import { CredentialError } from '../errors.js';
import type { Redactor } from '../redaction/redactor.js';
import type { VariableExpander } from '../variable-expander.js';
import { signClientAssertion } from './client-assertion.js';
import type { OAuthClient, AuthorizationServer, OAuthTokens } from './grant.js';
import type { OAuthResponse, OAuthHttpClient } from './http.js';
import type { OAuthTarget } from './target.js';
import { parseTokenResponse, findOAuthError } from './token-response.js';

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
