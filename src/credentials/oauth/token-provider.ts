import { setTimeout as delay } from 'node:timers/promises';
import type { ClientAuthMethod, OAuthGrantType } from '../../config/oauth-schema.js';
import { createExpiryCheck } from '../../platform/clock.js';
import { CredentialError } from '../errors.js';
import type { UserIdentityService } from '../identity/user-identity.js';
import type { BearerChallenge } from './challenge.js';
import type { OAuthContext } from './context.js';
import { discoverOAuthServer, type OAuthDiscovery } from './discovery.js';
import {
  mergeScopes,
  type AuthorizationServer,
  type OAuthClient,
  type OAuthGrant,
  type OAuthGrantStore,
  type OAuthTokens,
} from './grant.js';
import { preconfiguredOAuthClient } from './registration.js';
import {
  canonicalResourceUri,
  configuredAuthMethod,
  hashOAuthSettings,
  type OAuthTarget,
} from './target.js';
import { TokenEndpointClient } from './token-client.js';

const RENEW_AHEAD_MS = 60_000;
/** How long a call waits for a renewal while the old token is still valid. */
const EARLY_RENEWAL_WAIT_MS = 2000;
/** The pause after a renewal that failed, or whose token the server rejected. */
const RETRY_AFTER_MS = 5000;

export interface TokenProviderOptions extends OAuthContext {
  readonly store: OAuthGrantStore;
  readonly identity: UserIdentityService;
  /** Serializes work for this server, across all versions of its settings. */
  readonly exclusively: <T>(work: () => Promise<T>) => Promise<T>;
}

/** How a token was obtained, for checking a profile. An absent field is not known yet. */
export interface OAuthProfileEvidence {
  readonly grant: OAuthGrantType;
  /** `client_secret` while it is not known whether the secret goes in the header or the body. */
  readonly clientAuth?: ClientAuthMethod | 'client_secret';
  /** Null when nothing proves who issued the token. */
  readonly issuer?: string | null;
  readonly scopes?: readonly string[];
}

export interface BearerToken {
  readonly token: string;
  readonly authorization: OAuthProfileEvidence;
}

/** Provides one server's token to every agent, under one version of the server's settings. */
export abstract class TokenProvider {
  protected grant: OAuthGrant | undefined;
  /** The server's latest challenge, which says where to get a token and with which scopes. */
  protected challenge: BearerChallenge | undefined;
  private renewing: Promise<void> | undefined;
  private mayRenewEarly = (): boolean => true;
  private mayRecover = (): boolean => true;

  constructor(
    readonly target: OAuthTarget,
    protected readonly context: TokenProviderOptions,
  ) {}

  /** How a token will be obtained, as far as the settings alone determine it. */
  get plannedAuthorization(): OAuthProfileEvidence {
    const { grant, scopes, client_secret } = this.target.oauth;
    const clientAuth =
      configuredAuthMethod(this.target) ?? (client_secret ? 'client_secret' : undefined);
    return { grant, scopes, clientAuth };
  }

  /** The token to send, renewed if it is about to expire. Undefined if there is none. */
  async currentToken(): Promise<BearerToken | undefined> {
    await this.prepare();
    const { now } = this.context;
    const tokens = this.grant?.tokens;
    if (tokens && isTokenExpired(tokens, now())) {
      await this.renewOnce(tokens);
    } else if (tokens && isDueForRenewal(tokens, now()) && this.mayRenewEarly()) {
      await this.renewEarly(tokens);
      await this.prepare();
    }
    const { grant } = this;
    return grant?.tokens && { token: grant.tokens.access, authorization: this.evidenceOf(grant) };
  }

  /** Handles the server's rejection of `refused`. Resolves if there is a new token to try, or throws. */
  async handleChallenge(
    challenge: BearerChallenge,
    refused: BearerToken | undefined,
    isLastTry: boolean,
  ): Promise<void> {
    const { now } = this.context;
    const wanted = challenge.isStepUp ? this.challenge?.scopes : undefined;
    this.challenge = {
      resourceMetadataUrl: challenge.resourceMetadataUrl ?? this.challenge?.resourceMetadataUrl,
      scopes: challenge.scopes ? mergeScopes(wanted, challenge.scopes) : this.challenge?.scopes,
      isStepUp: challenge.isStepUp,
    };
    const hasNewToken = (): boolean =>
      ![undefined, refused?.token].includes(this.grant?.tokens?.access);
    if (hasNewToken()) {
      return;
    }
    if (isLastTry) {
      this.mayRecover = createExpiryCheck(RETRY_AFTER_MS, now);
    } else if (this.mayRecover() && this.mayRenewFor(challenge)) {
      await this.renewOnce(this.grant?.tokens);
    }
    if (!hasNewToken()) {
      this.onRejected?.(challenge, refused !== undefined);
      throw this.explainRejection(challenge, refused !== undefined);
    }
  }

  /** Called when the server has accepted a request. */
  accepted?(hadToken: boolean): void;

  /** Called when the server has rejected a request, and there is no other token to try. */
  protected onRejected?(challenge: BearerChallenge, hadToken: boolean): void;

  /** Like `currentToken`, but gets a token or throws. A profile may require one before any challenge. */
  abstract requireToken(): Promise<BearerToken>;

  /** Loads or obtains the grant if needed. It runs for every call, so it must usually be cheap. */
  protected abstract prepare(): Promise<void> | undefined;

  /** Replaces the tokens, or removes them if they cannot be renewed. It runs inside `exclusively`. */
  protected abstract renew(stale: OAuthTokens | undefined): Promise<void>;

  protected abstract mayRenewFor(challenge: BearerChallenge): boolean;

  protected abstract explainRejection(challenge: BearerChallenge, hadToken: boolean): Error;

  protected evidenceOf(
    grant: Pick<OAuthGrant, 'provider' | 'client' | 'tokens'>,
  ): OAuthProfileEvidence {
    const { provider, client, tokens } = grant;
    return {
      grant: this.target.oauth.grant,
      clientAuth: client.authMethod,
      issuer: provider.isIssuerProven ? provider.issuer : null,
      scopes: tokens?.scopes,
    };
  }

  /** Identifies this server and these settings in a grant. A grant with other values is not used. */
  protected get owner(): Pick<OAuthGrant, 'version' | 'server' | 'settings'> {
    const server = canonicalResourceUri(this.target);
    return { version: 1, server, settings: hashOAuthSettings(this.target) };
  }

  protected tokenClient(provider: AuthorizationServer, client: OAuthClient): TokenEndpointClient {
    return new TokenEndpointClient(this.context, this.target.oauth, provider, client);
  }

  /** Refuses a change of issuer, by which a server could have a configured client's secret sent anywhere. */
  protected async discover(): Promise<OAuthDiscovery & { client: OAuthClient | undefined }> {
    const { name, oauth } = this.target;
    const named = this.challenge?.resourceMetadataUrl ?? this.grant?.provider.resourceMetadataUrl;
    const discovery = await discoverOAuthServer(this.target, named, this.context.http);
    const known = this.context.store.indexed;
    const { issuer } = discovery.provider;
    const isChosenByServer = oauth.client_id && !oauth.issuer && !oauth.token_url;
    if (isChosenByServer && known?.resource === this.owner.server && known.issuer !== issuer) {
      throw new CredentialError(
        `Its authorization server was ${known.issuer} and is now ${JSON.stringify(issuer)}. ` +
          `If your OAuth client is registered with the new one, run: mcp-firewall logout ${name}`,
      );
    }
    const id = oauth.client_id && (await this.context.expander.expand(oauth.client_id));
    return { ...discovery, client: preconfiguredOAuthClient(this.target, id, discovery) };
  }

  protected resetBackoff(): void {
    this.mayRenewEarly = this.mayRecover = () => true;
  }

  /** All callers with the same stale token share one renewal, since a refresh token may work only once. */
  protected renewOnce(stale: OAuthTokens | undefined): Promise<void> {
    this.renewing ??= this.context
      .exclusively(async () => {
        if (this.grant?.tokens?.access === stale?.access) {
          await this.renew(stale);
        }
      })
      .finally(() => (this.renewing = undefined));
    return this.renewing;
  }

  /** The old token still works, so a provider that is down or slow need not stop the call. */
  private async renewEarly(tokens: OAuthTokens): Promise<void> {
    const renewal = this.renewOnce(tokens).catch(() => undefined);
    await Promise.race([renewal, delay(EARLY_RENEWAL_WAIT_MS, undefined, { ref: false })]);
    if (this.grant?.tokens?.access === tokens.access) {
      this.mayRenewEarly = createExpiryCheck(RETRY_AFTER_MS, this.context.now);
    }
  }
}

export function isTokenExpired({ expiresAt = Infinity }: OAuthTokens, now: number): boolean {
  return now >= expiresAt;
}

/** A short-lived token is not renewed before half its life, or every call would renew it. */
function isDueForRenewal({ issuedAt, expiresAt = Infinity }: OAuthTokens, now: number): boolean {
  return now >= expiresAt - Math.min(RENEW_AHEAD_MS, (expiresAt - issuedAt) / 2);
}
