import { CredentialError, OAuthResponseError, SignInRequiredError } from '../errors.js';
import { startSignIn, type AuthorizationCodeFlow } from './authorization-code-flow.js';
import type { BearerChallenge } from './challenge.js';
import type { OAuthClient, OAuthGrant, OAuthTokens } from './grant.js';
import { preconfiguredOAuthClient } from './registration.js';
import { chooseScopes, mergeScopes } from './scopes.js';
import { canonicalResourceUri } from './target.js';
import { TokenProvider, isTokenExpired, type BearerToken } from './token-provider.js';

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
    const known =
      this.grant?.provider.issuer === discovery.provider.issuer ? this.grant : undefined;
    const { lacking, challenge } = this;
    const scopes = chooseScopes(discovery, {
      configured: target.oauth.scopes,
      challenged: challenge?.scopes,
      earlier: known?.askedScopes?.length ? known.askedScopes : known?.tokens?.scopes,
      lacking,
    });
    const client = preconfiguredOAuthClient(target, await this.configuredClientId(), discovery);

    const keep = (chosen: OAuthClient, tokens: OAuthTokens): Promise<void> =>
      services.exclusively(async () => {
        const grant = { ...this.grantOf(discovery, chosen, tokens), askedScopes: scopes };
        await services.store.write(grant);
        this.grant = grant;
        this.verdict = this.lacking = undefined;
        this.resume();
        services.record('oauth/login', `Signed in at ${grant.provider.issuer}.`);
        onSignedIn();
      });
    const flow = await startSignIn({ target, discovery, scopes, client, keep }, services);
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
      await this.save({ ...grant, tokens: await this.tokenClient(grant).refresh(refresh, scopes) });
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
      this.services.store.markWanted(canonicalResourceUri(this.target));
    }
  }

  protected explain(
    { isStepUp, scopes = [] }: BearerChallenge,
    hadToken: boolean,
  ): CredentialError {
    const { name } = this.target;
    if (isStepUp && hadToken) {
      const named = scopes.length > 0 ? ` (${JSON.stringify(scopes.join(' '))})` : '';
      return new SignInRequiredError(name, `It needs more access than was granted${named}`);
    }
    if (this.grant?.tokens?.refresh !== undefined) {
      return new SignInRequiredError(name, 'It refuses even a token that has just been renewed');
    }
    return new SignInRequiredError(
      name,
      this.grant ? 'Its sign-in has ended' : 'It needs a sign-in',
    );
  }

  private async load(): Promise<void> {
    const stored = await this.services.store.read();
    this.grant = this.isOwn(stored) ? stored : undefined;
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

/** For a configured client, `invalid_client` means a wrong secret, and the grant may be sound. */
function isFinal({ code }: OAuthResponseError, { source }: OAuthClient): boolean {
  return FINAL_CODES.has(code) || (code === 'invalid_client' && source === 'registered');
}
