import { CredentialError, OAuthResponseError, SignInRequiredError } from '../errors.js';
import {
  DEFAULT_REDIRECT_URI,
  startAuthorizationCodeFlow,
  type AuthorizationCodeFlow,
} from './authorization-code-flow.js';
import type { BearerChallenge } from './challenge.js';
import type { OAuthDiscovery } from './discovery.js';
import type { OAuthClient, OAuthGrant, OAuthTokens } from './grant.js';
import { registerOAuthClient } from './registration.js';
import { chooseScopes, mergeScopes } from './scopes.js';
import { isTokenExpired, TokenProvider, type BearerToken } from './token-provider.js';

const ANY_PORT_REDIRECT_URI = 'http://127.0.0.1:0/callback';
/** The codes after which a refresh token will never work again: OAuth's, GitHub's and Slack's. */
const FINAL_CODES = new Set([
  'invalid_grant',
  'bad_refresh_token',
  'invalid_refresh_token',
  'token_expired',
  'token_revoked',
]);

/** A grant that a person gave in a browser. It lives in the keychain. */
export class AuthorizationCodeProvider extends TokenProvider {
  private isLoaded = false;
  /** What the server last made of a request, other than for its scopes. */
  private verdict: 'taken' | 'refused' | undefined;
  /** The scopes that it has found lacking since the last sign-in. Empty if it named none. */
  private lacking: string[] | undefined;

  /** Whether the server wants another token than we have. */
  get isTurnedAway(): boolean {
    return this.verdict === 'refused' || this.lacking !== undefined;
  }

  /** Without a token, only the first answer counts: some servers refuse nothing but calls. */
  override accepted(hadToken: boolean): void {
    if (!hadToken && this.verdict === undefined) {
      this.services.store.unmarkWanted();
    }
    this.verdict = hadToken ? 'taken' : (this.verdict ?? 'taken');
  }

  async requireToken(): Promise<BearerToken> {
    const bearer = await this.currentToken();
    if (!bearer) {
      throw new SignInRequiredError(this.target.name, 'Its profile demands a token');
    }
    return bearer;
  }

  async startSignIn(onSignedIn: () => void): Promise<AuthorizationCodeFlow> {
    const { target, services } = this;
    await this.prepare();
    const discovery = await this.discover();
    const { provider, metadata, client: configuredClient } = discovery;
    const authorizationUrl = authorizationUrlOf(discovery);
    const known = this.grant?.provider.issuer === provider.issuer ? this.grant : undefined;
    const { lacking, challenge } = this;
    const scopes = chooseScopes(discovery, {
      configured: target.oauth.scopes,
      challenged: challenge?.scopes,
      earlier: known?.askedScopes?.length ? known.askedScopes : known?.tokens?.scopes,
      lacking,
    });
    const defaultUri = configuredClient ? DEFAULT_REDIRECT_URI : ANY_PORT_REDIRECT_URI;
    const flow = await startAuthorizationCodeFlow(services, {
      authorizationUrl,
      redirectUri: target.oauth.redirect_uri ?? defaultUri,
      configSection: 'the server\'s "oauth"',
      scopes,
      parameters: await services.expander.expandRecord(target.oauth.auth_params),
      issuer: metadata?.issuer ?? target.oauth.issuer,
      requiresIss: metadata?.authorization_response_iss_parameter_supported ?? false,
      // Each sign-in registers anew, since the provider may have forgotten an earlier client.
      clientFor: async (uri) => {
        const client =
          configuredClient ?? (await registerOAuthClient(discovery, uri, scopes, services.http));
        return this.tokenClient(provider, client);
      },
      onRedirect: async ({ client, redeemCode, cancelled }) => {
        const { tokens } = await redeemCode();
        cancelled.throwIfAborted();
        await services.exclusively(async () => {
          const grant = { ...this.owner, provider, client, tokens, askedScopes: scopes };
          await services.store.write(grant);
          this.grant = grant;
          this.verdict = this.lacking = undefined;
          this.resume();
          services.record('oauth/login', `Signed in at ${provider.issuer}.`);
          onSignedIn();
        });
      },
    });
    flow.done.catch((error: unknown) => {
      // A scope that is not to be had must not fail every sign-in from now on.
      if (lacking && error instanceof OAuthResponseError) {
        this.lacking = undefined;
        this.challenge = this.challenge && { ...this.challenge, scopes: undefined };
      }
    });
    return flow;
  }

  protected prepare(): Promise<void> | undefined {
    const { store, exclusively } = this.services;
    if (this.isLoaded && !store.unsaved) {
      return undefined;
    }
    return exclusively(async () => {
      if (store.unsaved ?? (!this.isLoaded && store.indexed)) {
        await this.load();
      }
      this.isLoaded = true;
    });
  }

  /** The keychain is read first: a refresh token that is replayed can get the whole grant revoked. */
  protected async renew(stale: OAuthTokens | undefined): Promise<void> {
    const { now, record } = this.services;
    await this.load();
    const { grant } = this;
    if (
      !stale ||
      !grant?.tokens ||
      (grant.tokens.access !== stale.access && !isTokenExpired(grant.tokens, now()))
    ) {
      return;
    }
    const { refresh, scopes } = grant.tokens;
    if (refresh === undefined) {
      return isTokenExpired(grant.tokens, now())
        ? this.end(grant, 'The token has expired.')
        : undefined;
    }
    try {
      const client = this.tokenClient(grant.provider, grant.client);
      const { tokens } = await client.refresh(refresh, scopes);
      await this.save({ ...grant, tokens });
      record('oauth/refresh', 'Renewed the token.');
    } catch (error) {
      if (!(error instanceof OAuthResponseError)) {
        throw error;
      }
      if (!isFinal(error, grant.client)) {
        throw new CredentialError(
          `Its token was not renewed. ${error.message} Check its "oauth" settings, or run: mcp-firewall login ${this.target.name}`,
        );
      }
      await this.end(grant, error.message);
    }
  }

  protected mayHelp({ isStepUp }: BearerChallenge): boolean {
    return !isStepUp && this.grant?.tokens?.refresh !== undefined;
  }

  protected override turnedAway({ isStepUp, scopes }: BearerChallenge, hadToken: boolean): void {
    if (isStepUp && hadToken) {
      this.lacking = mergeScopes(this.lacking, scopes);
    } else {
      this.verdict = 'refused';
      this.services.store.markWanted(this.owner.server);
    }
  }

  protected explain({ isStepUp, scopes = [] }: BearerChallenge, hadToken: boolean): Error {
    const { name } = this.target;
    if (isStepUp && hadToken) {
      const named = scopes.length > 0 ? ` (${JSON.stringify(scopes.join(' '))})` : '';
      return new SignInRequiredError(name, `It needs more access than was granted${named}`);
    }
    if (this.grant?.tokens?.refresh !== undefined) {
      return new SignInRequiredError(name, 'It refuses even a token that has just been renewed');
    }
    const why = this.grant ? 'Its sign-in has ended' : 'It needs a sign-in';
    return new SignInRequiredError(name, why);
  }

  private async load(): Promise<void> {
    const stored = await this.services.store.read();
    const { server, settings } = this.owner;
    this.grant = stored?.server === server && stored.settings === settings ? stored : undefined;
  }

  /** A token is used only once it is stored, or a crash would lose the refresh token with it. */
  private async save(grant: OAuthGrant): Promise<void> {
    await this.services.store.replace(grant);
    this.grant = grant;
  }

  private async end(grant: OAuthGrant, why: string): Promise<void> {
    await this.save({ ...grant, tokens: undefined });
    this.services.record('oauth/expired', why);
  }
}

/** The MCP specification requires a client to stop if PKCE is not advertised. The SDK goes ahead. */
function authorizationUrlOf({ metadata, authorizationUrl }: OAuthDiscovery): string {
  if (!authorizationUrl) {
    throw new CredentialError('The authorization server has no way for a user to sign in.');
  }
  if (metadata && !metadata.code_challenge_methods_supported?.includes('S256')) {
    throw new CredentialError(
      'The authorization server does not say that it supports PKCE with S256. If you know that ' +
        'it does, set "client_id", "auth_url" and "token_url" under the server\'s "oauth".',
    );
  }
  return authorizationUrl;
}

/** For a configured client, `invalid_client` means a wrong secret, and the grant may be sound. */
function isFinal({ code }: OAuthResponseError, { source }: OAuthClient): boolean {
  return FINAL_CODES.has(code) || (code === 'invalid_client' && source === 'registered');
}
