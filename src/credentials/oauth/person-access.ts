import { OAuthRefusal, SignInNeeded, type CredentialError } from '../errors.js';
import { Access, isExpired, union, type Bearer } from './access.js';
import type { Challenge } from './challenge.js';
import type { Discovery } from './discovery.js';
import type { Client, Grant, Tokens } from './records.js';
import { fixedClient } from './registration.js';
import { startSignIn, type SignInFlow } from './sign-in.js';

/** The codes after which a refresh token will never work again: OAuth's, GitHub's and Slack's. */
const FINAL_CODES = new Set([
  'invalid_grant',
  'bad_refresh_token',
  'invalid_refresh_token',
  'token_expired',
  'token_revoked',
]);
const OFFLINE_SCOPE = 'offline_access';

/** A grant that a person gave in a browser. It lives in the keychain. */
export class PersonAccess extends Access {
  private isLoaded = false;
  /** A renewal that the keychain would not take. Its refresh token is the only good one. */
  private unsaved: Grant | undefined;

  async insist(): Promise<Bearer> {
    const bearer = await this.bearer();
    if (!bearer) {
      throw new SignInNeeded(this.target.name, 'Its profile demands a token');
    }
    return bearer;
  }

  async startSignIn(onSignedIn: () => void): Promise<SignInFlow> {
    const { target, services } = this;
    await this.prepare();
    const discovery = await this.discover();
    const known =
      this.grant?.provider.issuer === discovery.provider.issuer ? this.grant : undefined;
    const registered = known?.client.source === 'registered' ? known.client : undefined;
    const scopes = this.scopesFor(discovery, known?.tokens);
    // A registration may be limited to the scopes that it named.
    const isWider = scopes.some(
      (scope) => known?.tokens?.scopes.includes(scope) === false && scope !== OFFLINE_SCOPE,
    );
    const client =
      fixedClient(target, await this.configuredClientId(), discovery) ??
      (isWider ? undefined : registered);

    const keep = (chosen: Client, tokens: Tokens): Promise<void> =>
      services.exclusively(async () => {
        const grant = this.grantOf(discovery, chosen, tokens);
        await services.store.write(grant);
        this.grant = grant;
        this.unsaved = undefined;
        this.challenge = this.challenge && { ...this.challenge, isStepUp: false };
        this.resume();
        services.record('oauth/login', `Signed in at ${grant.provider.issuer}.`);
        onSignedIn();
      });
    return startSignIn({ target, discovery, scopes, client, keep }, services);
  }

  protected prepare(): Promise<void> | undefined {
    if (this.isLoaded && !this.unsaved) {
      return undefined;
    }
    return this.services.exclusively(async () => {
      if (this.unsaved) {
        await this.save(this.unsaved);
      } else if (!this.isLoaded && this.services.store.indexed) {
        await this.load();
      }
      this.isLoaded = true;
    });
  }

  /** The keychain is read first: a refresh token that is replayed can get the whole grant revoked. */
  protected async renew(stale: Tokens | undefined): Promise<void> {
    const { now, record } = this.services;
    await (this.unsaved ? this.save(this.unsaved) : this.load());
    const { grant } = this;
    if (
      !stale ||
      !grant?.tokens ||
      (grant.tokens.access !== stale.access && !isExpired(grant.tokens, now()))
    ) {
      return;
    }
    const { refresh, scopes } = grant.tokens;
    if (refresh === undefined) {
      return isExpired(grant.tokens, now()) ? this.end(grant, 'The token has expired.') : undefined;
    }
    try {
      await this.save({ ...grant, tokens: await this.tokenClient(grant).refresh(refresh, scopes) });
      record('oauth/refresh', 'Renewed the token.');
    } catch (error) {
      if (!(error instanceof OAuthRefusal) || !isFinal(error, grant.client)) {
        throw error;
      }
      // A client that the provider has forgotten is registered again at the next sign-in.
      const client =
        error.code === 'invalid_client'
          ? { ...grant.client, redirectUri: undefined }
          : grant.client;
      await this.end({ ...grant, client }, error.message);
    }
  }

  protected mayHelp({ isStepUp }: Challenge): boolean {
    return !isStepUp && this.grant?.tokens?.refresh !== undefined;
  }

  protected explain({ isStepUp, scopes = [] }: Challenge, hadToken: boolean): CredentialError {
    const { name } = this.target;
    if (isStepUp && hadToken) {
      return new SignInNeeded(
        name,
        `It needs more access than was granted (${JSON.stringify(scopes.join(' '))})`,
      );
    }
    return new SignInNeeded(name, this.grant ? 'Its sign-in has ended' : 'It needs a sign-in');
  }

  private async load(): Promise<void> {
    const stored = await this.services.store.read();
    this.grant = this.isOwn(stored) ? stored : undefined;
  }

  /** A token is used only once it is stored, or a crash would lose the refresh token with it. */
  private async save(grant: Grant): Promise<void> {
    this.unsaved = grant;
    await this.services.store.write(grant);
    this.unsaved = undefined;
    this.grant = grant;
  }

  private async end(grant: Grant, why: string): Promise<void> {
    await this.save({ ...grant, tokens: undefined });
    this.services.record('oauth/expired', why);
  }

  /** A step-up adds to what was granted, or the next call would need the old scopes back. */
  private scopesFor(
    { scopes: supported, metadata }: Discovery,
    granted: Tokens | undefined,
  ): string[] {
    const { challenge } = this;
    const base = this.target.oauth.scopes ?? challenge?.scopes ?? granted?.scopes ?? supported;
    const stepUp = challenge?.isStepUp ? union(granted?.scopes, challenge.scopes) : [];
    const scopes = union(base, stepUp);
    // Without any scope a provider gives its defaults, which naming this one alone would lose.
    const isOffered = scopes.length > 0 && metadata?.scopes_supported?.includes(OFFLINE_SCOPE);
    return isOffered ? union(scopes, [OFFLINE_SCOPE]) : scopes;
  }
}

/** For a configured client, `invalid_client` means a wrong secret, and the grant may be sound. */
function isFinal({ code }: OAuthRefusal, { source }: Client): boolean {
  return FINAL_CODES.has(code) || (code === 'invalid_client' && source === 'registered');
}
