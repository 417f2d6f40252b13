import { CredentialError, OAuthResponseError, SignInRequiredError } from '../errors.js';
import {
  DEFAULT_REDIRECT_URI,
  startAuthorizationCodeFlow,
  type AuthorizationCodeFlow,
} from './authorization-code-flow.js';
import type { BearerChallenge } from './challenge.js';
import type { OAuthDiscovery } from './discovery.js';
import {
  mergeScopes,
  OFFLINE_ACCESS_SCOPE,
  type OAuthClient,
  type OAuthGrant,
  type OAuthTokens,
} from './grant.js';
import { registerOAuthClient } from './registration.js';
import { isTokenExpired, TokenProvider, type BearerToken } from './token-provider.js';

const OPENID_SCOPES = ['openid', 'profile', 'email', 'address', 'phone', OFFLINE_ACCESS_SCOPE];
const ANY_PORT_REDIRECT_URI = 'http://127.0.0.1:0/callback';
/** The codes after which a refresh token will never work again: OAuth's, GitHub's and Slack's. */
const PERMANENT_ERRORS = new Set([
  'invalid_grant',
  'bad_refresh_token',
  'invalid_refresh_token',
  'token_expired',
  'token_revoked',
]);

/** Provides tokens from a sign-in in the browser, and keeps them in the keychain. */
export class AuthorizationCodeProvider extends TokenProvider {
  private isLoaded = false;
  /** How the server last responded to a request, not counting demands for more scopes. */
  private lastResponse: 'accepted' | 'rejected' | undefined;
  /** The scopes that the server has demanded since the last sign-in. Empty if it named none. */
  private missingScopes: string[] | undefined;

  /** Whether the server has rejected the current token, or the lack of one. */
  get isRejected(): boolean {
    return this.lastResponse === 'rejected' || this.missingScopes !== undefined;
  }

  /** Without a token, only the first response counts, since some servers refuse only tool calls. */
  override accepted(hadToken: boolean): void {
    if (!hadToken && this.lastResponse === undefined) {
      this.context.store.clearSignInWanted();
    }
    this.lastResponse = hadToken ? 'accepted' : (this.lastResponse ?? 'accepted');
  }

  async requireToken(): Promise<BearerToken> {
    const bearer = await this.currentToken();
    if (!bearer) {
      throw new SignInRequiredError(this.target.name, 'Its profile demands a token');
    }
    return bearer;
  }

  async startSignIn(onSignedIn: () => void): Promise<AuthorizationCodeFlow> {
    const { target, context } = this;
    await this.prepare();
    const discovery = await this.discover();
    const { provider, metadata, client: configuredClient } = discovery;
    const authorizationUrl = authorizationUrlOf(discovery);
    const { missingScopes } = this;
    const scopes = this.chooseScopes(discovery);
    const defaultUri = configuredClient ? DEFAULT_REDIRECT_URI : ANY_PORT_REDIRECT_URI;
    const flow = await startAuthorizationCodeFlow(context, {
      authorizationUrl,
      redirectUri: target.oauth.redirect_uri ?? defaultUri,
      configSection: 'the server\'s "oauth"',
      scopes,
      parameters: await context.expander.expandRecord(target.oauth.auth_params),
      issuer: metadata?.issuer ?? target.oauth.issuer,
      requiresIss: metadata?.authorization_response_iss_parameter_supported ?? false,
      // Each sign-in registers anew, since the provider may have forgotten an earlier client.
      clientFor: async (uri) => {
        const client =
          configuredClient ?? (await registerOAuthClient(discovery, uri, scopes, context.http));
        return this.tokenClient(provider, client);
      },
      onRedirect: async ({ client, redeemCode, cancelled }) => {
        const { tokens } = await redeemCode();
        cancelled.throwIfAborted();
        await context.exclusively(async () => {
          const grant = { ...this.owner, provider, client, tokens, askedScopes: scopes };
          await context.store.write(grant);
          this.grant = grant;
          this.lastResponse = this.missingScopes = undefined;
          this.resetBackoff();
          context.record('oauth/login', `Signed in at ${provider.issuer}.`);
          onSignedIn();
        });
      },
    });
    flow.done.catch((error: unknown) => {
      // Forget the demanded scopes, or one that the provider refuses would fail every later sign-in.
      if (missingScopes && error instanceof OAuthResponseError) {
        this.missingScopes = undefined;
        this.challenge = this.challenge && { ...this.challenge, scopes: undefined };
      }
    });
    return flow;
  }

  protected prepare(): Promise<void> | undefined {
    const { store, exclusively } = this.context;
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

  /** Reads the keychain first, since replaying an old refresh token can get the whole grant revoked. */
  protected async renew(stale: OAuthTokens | undefined): Promise<void> {
    const { now, record } = this.context;
    await this.load();
    const { grant } = this;
    if (!stale || !grant?.tokens) {
      return;
    }
    const { access, refresh, scopes } = grant.tokens;
    const hasExpired = isTokenExpired(grant.tokens, now());
    if (access !== stale.access && !hasExpired) {
      return;
    }
    if (refresh === undefined) {
      return hasExpired ? this.end(grant, 'The token has expired.') : undefined;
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
      if (!isPermanent(error, grant.client)) {
        throw new CredentialError(
          `Its token was not renewed. ${error.message} Check its "oauth" settings, or run: mcp-firewall login ${this.target.name}`,
        );
      }
      await this.end(grant, error.message);
    }
  }

  protected mayRenewFor({ isStepUp }: BearerChallenge): boolean {
    return !isStepUp && this.grant?.tokens?.refresh !== undefined;
  }

  protected override onRejected({ isStepUp, scopes }: BearerChallenge, hadToken: boolean): void {
    if (isStepUp && hadToken) {
      this.missingScopes = mergeScopes(this.missingScopes, scopes);
    } else {
      this.lastResponse = 'rejected';
      this.context.store.markSignInWanted(this.owner.server);
    }
  }

  protected explainRejection({ isStepUp, scopes = [] }: BearerChallenge, hadToken: boolean): Error {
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

  /** A sign-in adds to the last one's scopes, or the next call would need the old ones back. */
  private chooseScopes({ provider, metadata, scopes: listed }: OAuthDiscovery): string[] {
    const { grant, missingScopes, challenge, target } = this;
    const last = grant?.provider.issuer === provider.issuer ? grant : undefined;
    const earlier = last?.askedScopes?.length ? last.askedScopes : last?.tokens?.scopes;
    const usual =
      target.oauth.scopes ?? mergeScopes(earlier, challenge?.scopes ?? earlier ?? listed);
    const scopes = mergeScopes(
      usual,
      missingScopes && earlier,
      missingScopes?.length === 0 ? listed : missingScopes,
    );
    const offered = metadata?.scopes_supported ?? [];
    // A request without scopes gets the provider's defaults. One with `offline_access` alone would not.
    const wouldLoseDefaults =
      scopes.length === 0 && offered.some((scope) => !OPENID_SCOPES.includes(scope));
    const addsOffline = offered.includes(OFFLINE_ACCESS_SCOPE) && !wouldLoseDefaults;
    return addsOffline ? mergeScopes(scopes, [OFFLINE_ACCESS_SCOPE]) : scopes;
  }

  private async load(): Promise<void> {
    const stored = await this.context.store.read();
    const { server, settings } = this.owner;
    this.grant = stored?.server === server && stored.settings === settings ? stored : undefined;
  }

  /** A token is used only once it is stored, or a crash would lose the refresh token with it. */
  private async save(grant: OAuthGrant): Promise<void> {
    await this.context.store.replace(grant);
    this.grant = grant;
  }

  private async end(grant: OAuthGrant, why: string): Promise<void> {
    await this.save({ ...grant, tokens: undefined });
    this.context.record('oauth/expired', why);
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

/** For a configured client, `invalid_client` means a wrong secret, and the grant may still be valid. */
function isPermanent({ code }: OAuthResponseError, { source }: OAuthClient): boolean {
  return PERMANENT_ERRORS.has(code) || (code === 'invalid_client' && source === 'registered');
}
