import { CredentialError } from '../errors.js';
import type { BearerChallenge } from './challenge.js';
import { mergeScopes, type OAuthClient, type OAuthGrant, type OAuthTokens } from './grant.js';
import type { TokenEndpointClient } from './token-client.js';
import { TokenProvider, type BearerToken, type OAuthProfileEvidence } from './token-provider.js';

/** Provides tokens by the client credentials grant. They are easy to get again, so they stay in memory. */
export class ClientCredentialsProvider extends TokenProvider {
  /**
   * Called before the client authenticates to anyone, and again with the granted scopes before the
   * token is kept. It stops either step by throwing.
   */
  checkAuthorization: ((authorization: OAuthProfileEvidence) => void) | undefined;

  get current(): OAuthGrant | undefined {
    return this.grant;
  }

  async requireToken(): Promise<BearerToken> {
    if (!this.grant) {
      await this.renewOnce(undefined);
    }
    const bearer = await this.currentToken();
    if (!bearer) {
      throw new CredentialError('No token could be obtained.');
    }
    return bearer;
  }

  /** Without a configured endpoint, the server's first 401 says where tokens come from. */
  protected prepare(): Promise<void> | undefined {
    return !this.grant && this.target.oauth.token_url ? this.renewOnce(undefined) : undefined;
  }

  protected async renew(): Promise<void> {
    const grant = await this.obtain().catch((error: unknown) => {
      // Forget the demanded scopes, or one that the provider refuses would fail every later renewal.
      if (this.challenge?.isStepUp) {
        this.challenge = { ...this.challenge, scopes: this.grant?.tokens?.scopes, isStepUp: false };
      }
      throw error;
    });
    const { store, record } = this.context;
    const { provider, client } = grant;
    store.index(grant, true);
    this.grant = grant;
    record('oauth/token', `Obtained a token from ${provider.issuer} by ${client.authMethod}.`);
  }

  /** No user consents to this grant, so a step-up never exceeds the configured scopes. */
  protected mayRenewFor({ isStepUp }: BearerChallenge): boolean {
    return !isStepUp || this.target.oauth.scopes === undefined;
  }

  protected explainRejection({ isStepUp, scopes = [] }: BearerChallenge): CredentialError {
    return new CredentialError(
      isStepUp
        ? `It wants the scope ${JSON.stringify(scopes.join(' '))}. Check "scopes" under its "oauth", and what the client is allowed.`
        : 'It does not accept the token that its authorization server issued. Check "resource" and "scopes" under its "oauth".',
    );
  }

  protected checkClient(client: OAuthClient | undefined): asserts client is OAuthClient {
    if (!client || client.authMethod === 'none') {
      throw new CredentialError(
        'Client credentials need a "client_secret", a "private_key" or a certificate under "tls".',
      );
    }
  }

  protected requestTokens(client: TokenEndpointClient, scopes: string[]): Promise<OAuthTokens> {
    return client.requestTokens({ grant_type: 'client_credentials' }, scopes);
  }

  private async obtain(): Promise<OAuthGrant> {
    const { provider, client, scopes: supported } = await this.discover();
    this.checkClient(client);
    const asked =
      this.challenge?.scopes && mergeScopes(this.grant?.tokens?.scopes, this.challenge.scopes);
    const scopes = this.target.oauth.scopes ?? asked ?? supported ?? [];

    this.checkAuthorization?.({ ...this.evidenceOf({ provider, client }), scopes });
    const tokens = await this.requestTokens(this.tokenClient(provider, client), scopes);
    const grant = { ...this.owner, provider, client, tokens };
    this.checkAuthorization?.(this.evidenceOf(grant));
    return grant;
  }
}
