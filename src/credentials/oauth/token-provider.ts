import { setTimeout as delay } from 'node:timers/promises';
import type { ClientAuthMethod, OAuthGrantType } from '../../config/oauth-schema.js';
import { createExpiryCheck } from '../../platform/clock.js';
import { CredentialError } from '../errors.js';
import type { UserIdentity } from '../identity/user-identity.js';
import type { BearerChallenge } from './challenge.js';
import type { OAuthContext } from './context.js';
import { discoverAuthorizationServer, type OAuthDiscovery } from './discovery.js';
import type {
  AuthorizationServer,
  OAuthClient,
  OAuthGrant,
  OAuthGrantStore,
  OAuthTokens,
} from './grant.js';
import { preconfiguredOAuthClient } from './registration.js';
import { mergeScopes } from './scopes.js';
import {
  canonicalResourceUri,
  configuredAuthMethod,
  hashOAuthSettings,
  type OAuthTarget,
} from './target.js';
import { TokenEndpointClient } from './token-client.js';

const RENEW_AHEAD_MS = 60_000;
/** How long a call waits for a renewal that it can do without. */
const PATIENCE_MS = 2000;
/** After a renewal that failed, or whose token the server refused, the next is not tried at once. */
const RETRY_AFTER_MS = 5000;

export interface TokenProviderOptions extends OAuthContext {
  readonly store: OAuthGrantStore;
  readonly identity: UserIdentity;
  /** Runs work for this server one piece at a time, whichever settings it was started under. */
  readonly exclusively: <T>(work: () => Promise<T>) => Promise<T>;
}

/** How a token was obtained, for checking a profile. An absent field is not known yet. */
export interface OAuthEvidence {
  readonly grant: OAuthGrantType;
  /** `client_secret` while it is not known whether the secret goes in the header or the body. */
  readonly clientAuth?: ClientAuthMethod | 'client_secret';
  /** Null when nothing proves who issued the token. */
  readonly issuer?: string | null;
  readonly scopes?: readonly string[];
}

export interface BearerToken {
  readonly token: string;
  readonly authorization: OAuthEvidence;
}

/** One server's token under one version of its settings, shared by every agent. */
export abstract class TokenProvider {
  protected grant: OAuthGrant | undefined;
  /** The server's last word on where tokens come from and what they must allow. */
  protected challenge: BearerChallenge | undefined;
  private renewing: Promise<void> | undefined;
  private mayRenewEarly = (): boolean => true;
  private mayRecover = (): boolean => true;

  constructor(
    readonly target: OAuthTarget,
    protected readonly services: TokenProviderOptions,
  ) {}

  /** What the settings alone say of how a token will be obtained. */
  get plannedAuthorization(): OAuthEvidence {
    const { grant, scopes, client_secret } = this.target.oauth;
    const clientAuth =
      configuredAuthMethod(this.target) ?? (client_secret ? 'client_secret' : undefined);
    return { grant, scopes, clientAuth };
  }

  /** The token to send, renewed if it is about to expire. Nothing if there is none to be had. */
  async currentToken(): Promise<BearerToken | undefined> {
    await this.prepare();
    const { now } = this.services;
    const tokens = this.grant?.tokens;
    if (tokens && isTokenExpired(tokens, now())) {
      await this.renewOnce(tokens);
    } else if (tokens && isDue(tokens, now()) && this.mayRenewEarly()) {
      await this.renewEarly(tokens);
      await this.prepare();
    }
    const { grant } = this;
    return grant?.tokens && { token: grant.tokens.access, authorization: this.evidenceOf(grant) };
  }

  /** The server has turned `refused` away. Resolves if there is now another token to try. */
  async handleChallenge(
    challenge: BearerChallenge,
    refused: BearerToken | undefined,
    isLastTry: boolean,
  ): Promise<void> {
    const { now } = this.services;
    const wanted = challenge.isStepUp ? this.challenge?.scopes : undefined;
    this.challenge = {
      resourceMetadataUrl: challenge.resourceMetadataUrl ?? this.challenge?.resourceMetadataUrl,
      scopes: challenge.scopes ? mergeScopes(wanted, challenge.scopes) : this.challenge?.scopes,
      isStepUp: challenge.isStepUp,
    };
    const hasAnother = (): boolean =>
      ![undefined, refused?.token].includes(this.grant?.tokens?.access);
    if (hasAnother()) {
      return;
    }
    if (isLastTry) {
      this.mayRecover = createExpiryCheck(RETRY_AFTER_MS, now);
    } else if (this.mayRecover() && this.mayHelp(challenge)) {
      await this.renewOnce(this.grant?.tokens);
    }
    if (!hasAnother()) {
      this.turnedAway?.(challenge, refused !== undefined);
      throw this.explain(challenge, refused !== undefined);
    }
  }

  /** The server has taken a request. */
  accepted?(hadToken: boolean): void;

  /** The server has refused a request, and there is no other token to try. */
  protected turnedAway?(challenge: BearerChallenge, hadToken: boolean): void;

  /** Like `bearer`, for a profile that demands a token of a server that has not asked for one. */
  abstract requireToken(): Promise<BearerToken>;

  /** Does what must come before any token is used. It is on the path of each call. */
  protected abstract prepare(): Promise<void> | undefined;

  /** Replaces the tokens, or removes them if they are beyond renewal. It runs exclusively. */
  protected abstract renew(stale: OAuthTokens | undefined): Promise<void>;

  protected abstract mayHelp(challenge: BearerChallenge): boolean;

  protected abstract explain(challenge: BearerChallenge, hadToken: boolean): Error;

  protected evidenceOf(grant: Pick<OAuthGrant, 'provider' | 'client' | 'tokens'>): OAuthEvidence {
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
    const { target } = this;
    return {
      version: 1,
      server: canonicalResourceUri(target),
      settings: hashOAuthSettings(target),
    };
  }

  protected tokenClient(provider: AuthorizationServer, client: OAuthClient): TokenEndpointClient {
    return new TokenEndpointClient(this.services, this.target.oauth, provider, client);
  }

  /** The server says who issues its tokens, so it could have a client's secret sent anywhere. */
  protected async discover(): Promise<OAuthDiscovery & { client: OAuthClient | undefined }> {
    const { name, oauth } = this.target;
    const named = this.challenge?.resourceMetadataUrl ?? this.grant?.provider.resourceMetadataUrl;
    const discovery = await discoverAuthorizationServer(this.target, named, this.services.http);
    const known = this.services.store.indexed;
    const { issuer } = discovery.provider;
    const isChosenByServer = oauth.client_id && !oauth.issuer && !oauth.token_url;
    if (isChosenByServer && known?.resource === this.owner.server && known.issuer !== issuer) {
      throw new CredentialError(
        `Its authorization server was ${known.issuer} and is now ${JSON.stringify(issuer)}. ` +
          `If your OAuth client is registered with the new one, run: mcp-firewall logout ${name}`,
      );
    }
    const id = oauth.client_id && (await this.services.expander.expand(oauth.client_id));
    return { ...discovery, client: preconfiguredOAuthClient(this.target, id, discovery) };
  }

  protected resume(): void {
    this.mayRenewEarly = this.mayRecover = () => true;
  }

  /** Everyone who finds the same token wanting shares one renewal: a refresh token may work once. */
  protected renewOnce(stale: OAuthTokens | undefined): Promise<void> {
    this.renewing ??= this.services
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
    await Promise.race([renewal, delay(PATIENCE_MS, undefined, { ref: false })]);
    if (this.grant?.tokens?.access === tokens.access) {
      this.mayRenewEarly = createExpiryCheck(RETRY_AFTER_MS, this.services.now);
    }
  }
}

export function isTokenExpired({ expiresAt = Infinity }: OAuthTokens, now: number): boolean {
  return now >= expiresAt;
}

/** A short-lived token is not renewed before half its life, or every call would renew it. */
function isDue({ issuedAt, expiresAt = Infinity }: OAuthTokens, now: number): boolean {
  return now >= expiresAt - Math.min(RENEW_AHEAD_MS, (expiresAt - issuedAt) / 2);
}
