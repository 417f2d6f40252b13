/**
 * The OpenID Connect client for the user's identity provider. It is loaded on first use.
 *
 * It does not use oauth4webapi, which checks an ID token's claims while it parses the response. A bad
 * ID token would then lose the rotated refresh token beside it, and end the user's sign-in.
 */
import { randomBytes } from 'node:crypto';
import { createLocalJWKSet, errors, jwtVerify, type JWTPayload } from 'jose';
import { z } from 'zod';
import type { IdentityProviderConfig } from '../../config/identity-schema.js';
import { secureUrlSchema } from '../../config/oauth-schema.js';
import { CredentialError, IdentityRejectedError, OAuthResponseError } from '../errors.js';
import {
  DEFAULT_REDIRECT_URI,
  startAuthorizationCodeFlow,
  type AuthorizationCodeFlow,
} from '../oauth/authorization-code-flow.js';
import type { OAuthContext } from '../oauth/context.js';
import { mergeScopes, OFFLINE_ACCESS_SCOPE } from '../oauth/grant.js';
import {
  identityProviderClient,
  type IssuedTokens,
  type TokenEndpointClient,
} from '../oauth/token-client.js';
import { userFromClaims, type OpenIdClaims, type VerifiedUser } from './claims.js';

/** The error codes that mean that the provider is temporarily unavailable. */
const OUTAGES = new Set(['temporarily_unavailable', 'server_error', 'slow_down']);
const CLOCK_TOLERANCE_SECONDS = 60;

const optionalList = z.array(z.string()).optional().catch(undefined);

const metadataSchema = z.object({
  issuer: z.string(),
  authorization_endpoint: secureUrlSchema,
  token_endpoint: secureUrlSchema,
  jwks_uri: secureUrlSchema,
  userinfo_endpoint: secureUrlSchema.optional(),
  revocation_endpoint: secureUrlSchema.optional(),
  scopes_supported: optionalList,
  token_endpoint_auth_methods_supported: optionalList,
  authorization_response_iss_parameter_supported: z.boolean().catch(false),
});

const keysSchema = z.object({ keys: z.array(z.looseObject({ kty: z.string() })) });

/** A token response that includes a refresh token. Nothing in it is verified yet. */
type OpenIdTokens = IssuedTokens & { readonly refresh: string };
/** The user as the provider has confirmed them. */
export interface VerifiedIdentity {
  readonly subject: string;
  readonly user: VerifiedUser;
  readonly idToken?: { readonly text: string; readonly expiresAt: number };
}

export class OpenIdClient {
  readonly tokens: TokenEndpointClient;

  private constructor(
    private readonly settings: IdentityProviderConfig,
    private readonly metadata: z.infer<typeof metadataSchema>,
    private readonly context: OAuthContext,
  ) {
    const { token_endpoint: token_url, token_endpoint_auth_methods_supported: methods } = metadata;
    this.tokens = identityProviderClient({ ...settings, token_url }, context, methods);
  }

  /** OpenID Connect Discovery, section 4. Auth0's issuer ends in a slash, which users leave out. */
  static async discover(
    settings: IdentityProviderConfig,
    context: OAuthContext,
  ): Promise<OpenIdClient> {
    const issuer = settings.issuer.replace(/\/$/, '');
    const url = `${issuer}/.well-known/openid-configuration`;
    const metadata = await readDocument(url, metadataSchema, context);
    if (metadata.issuer.replace(/\/$/, '') !== issuer) {
      throw new CredentialError(
        `The provider should be ${JSON.stringify(settings.issuer)}, but calls itself ${JSON.stringify(metadata.issuer)}. Check "issuer" under "identity.provider".`,
      );
    }
    return new OpenIdClient(settings, metadata, context);
  }

  /** The browser shows success only after `save` has resolved. */
  async startSignIn(
    save: (refresh: string, identity: VerifiedIdentity, cancelled: AbortSignal) => Promise<void>,
  ): Promise<AuthorizationCodeFlow> {
    const { settings, metadata, context } = this;
    // Google refuses a scope that it does not list. Okta and Dex send groups only when asked.
    const supported = metadata.scopes_supported ?? [OFFLINE_ACCESS_SCOPE];
    const optional = ['groups', OFFLINE_ACCESS_SCOPE].filter((scope) => supported.includes(scope));
    const nonce = randomBytes(32).toString('base64url');
    return startAuthorizationCodeFlow(context, {
      authorizationUrl: metadata.authorization_endpoint,
      redirectUri: settings.redirect_uri ?? DEFAULT_REDIRECT_URI,
      configSection: '"identity.provider"',
      scopes: mergeScopes(['openid'], settings.scopes ?? ['email', 'profile', ...optional]),
      parameters: { ...(await context.expander.expandRecord(settings.auth_params)), nonce },
      issuer: metadata.issuer,
      requiresIss: metadata.authorization_response_iss_parameter_supported,
      clientFor: () => Promise.resolve(this.tokens),
      onRedirect: async ({ redeemCode, cancelled }) => {
        const issued = await this.receive(redeemCode());
        if (issued.idToken === undefined) {
          throw new CredentialError('The provider sent no ID token.');
        }
        await save(issued.refresh, await this.confirm(issued, nonce), cancelled);
      },
    });
  }

  refresh(token: string): Promise<OpenIdTokens> {
    return this.receive(this.tokens.refresh(token));
  }

  /** A refresh may return no ID token (Core, section 12.2). The claims then come from UserInfo alone. */
  async confirm(
    { tokens, idToken: text }: IssuedTokens,
    nonce?: string,
  ): Promise<VerifiedIdentity> {
    const claims = text === undefined ? undefined : await this.verifyIdToken(text, nonce);
    const userInfo = await this.readUserInfo(tokens.access);
    const subject = (claims ?? userInfo)?.sub;
    if (typeof subject !== 'string' || subject === '') {
      throw new IdentityRejectedError('The provider did not say who is signed in.');
    }
    // OpenID Connect Core, section 5.3.2, requires the two subjects to match.
    if (userInfo && userInfo.sub !== subject) {
      throw new IdentityRejectedError(
        "The provider's UserInfo is not about the user in its ID token.",
      );
    }
    return {
      subject,
      user: userFromClaims(claims ?? {}, userInfo ?? {}, this.settings),
      idToken: text === undefined ? undefined : { text, expiresAt: (claims?.exp ?? 0) * 1000 },
    };
  }

  async revoke(refresh: string): Promise<void> {
    const url = this.metadata.revocation_endpoint;
    if (url === undefined) {
      throw new CredentialError('The provider names no revocation endpoint.');
    }
    await this.tokens.revokeOne(url, refresh, 'refresh_token').catch(toIdentityError);
  }

  private async receive(response: Promise<IssuedTokens>): Promise<OpenIdTokens> {
    const { tokens, idToken } = await response.catch(toIdentityError);
    this.context.addToken(idToken);
    if (tokens.refresh === undefined) {
      throw new CredentialError(
        'The provider gave no refresh token, so the sign-in could not be renewed. Allow this client the refresh grant and the scope "offline_access".',
      );
    }
    return { tokens, idToken, refresh: tokens.refresh };
  }

  /** OpenID Connect Core, section 3.1.3.7. A key set admits neither `none` nor a shared secret. */
  private async verifyIdToken(token: string, nonce?: string): Promise<JWTPayload> {
    const { client_id: clientId } = this.settings;
    const keys = await readDocument(this.metadata.jwks_uri, keysSchema, this.context);
    const { payload } = await jwtVerify(token, createLocalJWKSet(keys), {
      issuer: this.metadata.issuer,
      audience: clientId,
      requiredClaims: ['sub', 'exp', 'iat'],
      currentDate: new Date(this.context.now()),
      clockTolerance: CLOCK_TOLERANCE_SECONDS,
    }).catch((error: unknown) => {
      throw rejection(describeJwtError(error));
    });
    const hasOtherAudiences = [payload.aud].flat().some((audience) => audience !== clientId);
    if ((hasOtherAudiences || payload.azp !== undefined) && payload.azp !== clientId) {
      throw rejection('it was issued to another client');
    }
    if (nonce !== undefined && payload.nonce !== nonce) {
      throw rejection('it belongs to another sign-in');
    }
    return payload;
  }

  private async readUserInfo(access: string): Promise<OpenIdClaims | undefined> {
    const url = this.metadata.userinfo_endpoint;
    if (url === undefined || !this.settings.userinfo) {
      return undefined;
    }
    const headers = { authorization: `Bearer ${access}` };
    const { status, fields } = await this.context.http.get(new URL(url), headers);
    const answered = `The provider's UserInfo endpoint answered HTTP ${status}.`;
    if (status === 401 || status === 403) {
      throw new IdentityRejectedError(answered);
    }
    if (status !== 200) {
      throw new CredentialError(answered);
    }
    return fields;
  }
}

/** Tells an outage from a rejection, and drops the error's advice, which is about a server's settings. */
function toIdentityError(error: unknown): never {
  if (!(error instanceof OAuthResponseError)) {
    throw error;
  }
  const message = `The provider refused with ${error.quoted}.`;
  throw OUTAGES.has(error.code)
    ? new CredentialError(message)
    : new IdentityRejectedError(message, error.code === 'invalid_grant');
}

async function readDocument<T>(
  url: string,
  schema: z.ZodType<T>,
  { http }: OAuthContext,
): Promise<T> {
  const { status, fields } = await http.get(new URL(url));
  if (status !== 200) {
    throw new CredentialError(`${url} answered HTTP ${status}.`);
  }
  const { data, error } = schema.safeParse(fields);
  if (error) {
    const names = new Set(error.issues.map(({ path }) => JSON.stringify(path[0])));
    throw new CredentialError(`${url} has no usable ${[...names].join(', ')}.`);
  }
  return data;
}

function describeJwtError(error: unknown): string {
  if (error instanceof errors.JWTExpired) {
    return "it has expired. Check this machine's clock";
  }
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `its "${error.claim}" claim is ${error.reason === 'missing' ? 'missing' : 'wrong'}`;
  }
  return "it is not signed with one of the provider's keys";
}

function rejection(reason: string): IdentityRejectedError {
  return new IdentityRejectedError(`The ID token was rejected: ${reason}.`);
}
