import { CredentialError } from '../errors.js';
import type { Expander } from '../expander.js';
import type { Redactor } from '../redactor.js';
import { signAssertion } from './assertion.js';
import type { Answer, OAuthHttp } from './http.js';
import type { Client, Provider, Tokens } from './records.js';
import type { Target } from './target.js';
import { readTokens, refusalIn } from './token-reply.js';

export interface TokenServices {
  readonly http: OAuthHttp;
  readonly expander: Expander;
  readonly redactor: Redactor;
  /** Keeps a token of this server out of everything that the firewall writes. */
  readonly holdToken: (token: string | undefined) => void;
  readonly now: () => number;
}

/** Speaks to one provider's token and revocation endpoints as one client. */
export class TokenClient {
  constructor(
    private readonly services: TokenServices,
    private readonly oauth: Target['oauth'],
    private readonly provider: Provider,
    private readonly client: Client,
  ) {}

  exchange(code: string, verifier: string, redirectUri: string, scopes: string[]): Promise<Tokens> {
    const form = {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: redirectUri,
    };
    return this.obtain(form, { scopes });
  }

  refresh(refresh: string, scopes: string[]): Promise<Tokens> {
    return this.obtain(
      { grant_type: 'refresh_token', refresh_token: refresh },
      { scopes, refresh },
    );
  }

  clientCredentials(scopes: string[]): Promise<Tokens> {
    const scope = scopes.join(' ');
    return this.obtain({ grant_type: 'client_credentials', ...(scope && { scope }) }, { scopes });
  }

  /** RFC 7523, section 2.1. */
  jwtBearer(assertion: string, scopes: string[]): Promise<Tokens> {
    const scope = scopes.join(' ');
    const grant_type = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
    return this.obtain({ grant_type, assertion, ...(scope && { scope }) }, { scopes });
  }

  /** The token endpoint's answer as it came. The caller must tell the redactor of its tokens. */
  async request(form: Record<string, string>): Promise<Answer> {
    const { tokenUrl, resource } = this.provider;
    const extra = await this.services.expander.record(this.oauth.token_params);
    return this.post(tokenUrl, { ...extra, ...form, ...(resource && { resource }) });
  }

  /** RFC 7009. The refresh token goes first, since it can make more of the other. */
  async revoke(url: string, { access, refresh }: Tokens): Promise<void> {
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
    const refusal = refusalIn(answer);
    if (refusal || answer.status >= 300) {
      throw (
        refusal ?? new CredentialError(`The authorization server answered HTTP ${answer.status}.`)
      );
    }
  }

  private async obtain(
    form: Record<string, string>,
    asked: Pick<Tokens, 'scopes' | 'refresh'>,
  ): Promise<Tokens> {
    const { holdToken, now } = this.services;
    const askedAt = now();
    const tokens = readTokens(await this.request(form), asked, askedAt);
    [tokens.access, tokens.refresh].forEach(holdToken);
    return tokens;
  }

  private async post(url: string, fields: Record<string, string>): Promise<Answer> {
    const { id, authMethod } = this.client;
    const form = new URLSearchParams(fields);
    const headers: Record<string, string> = {};
    if (authMethod === 'client_secret_basic') {
      // RFC 6749, section 2.3.1, has both parts encoded first.
      const pair = [id, await this.secret()].map(encodeURIComponent).join(':');
      const credentials = Buffer.from(pair).toString('base64');
      this.services.redactor.hold(credentials);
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
      this.client.secret ?? (await this.services.expander.text(this.oauth.client_secret ?? ''));
    this.services.redactor.hold(secret);
    return secret;
  }

  /** The audience is the issuer alone: an endpoint that a server names could be another's. */
  private async assertion(): Promise<string> {
    const key = await this.services.expander.text(this.oauth.private_key ?? '');
    const { token_url, issuer } = this.oauth;
    const audience = issuer ?? token_url ?? this.provider.issuer;
    const assertion = await signAssertion({ clientId: this.client.id, audience, key }, this.oauth);
    this.services.holdToken(assertion);
    return assertion;
  }
}
