/** Speaks OpenID Connect to the company's provider. It is loaded only once there is one. */
import { createHash, randomBytes } from 'node:crypto';
import { createLocalJWKSet, errors, jwtVerify, type JSONWebKeySet, type JWTPayload } from 'jose';
import { z } from 'zod';
import type { IdentityProviderConfig } from '../../config/identity-schema.js';
import { secureUrlSchema } from '../../config/oauth-schema.js';
import { CredentialError, IdentityRejectedError, OAuthResponseError } from '../errors.js';
import {
  awaitReturn,
  DEFAULT_REDIRECT_URI,
  OAuthCallbackListener,
  readCode,
  type AuthorizationCodeFlow,
} from '../oauth/authorization-code-flow.js';
import type { OAuthHttpClient } from '../oauth/http.js';
import { mergeScopes, OFFLINE_ACCESS_SCOPE } from '../oauth/scopes.js';
import {
  identityProviderClient,
  parseTokenResponse,
  type OAuthContext,
  type TokenEndpointClient,
} from '../oauth/token-client.js';
import { userFromClaims, type OpenIdClaims, type VerifiedUser } from './claims.js';

/** The errors with which a provider says that it cannot answer now. */
const OUTAGES = new Set(['temporarily_unavailable', 'server_error', 'slow_down']);

/** What a token endpoint gave. Nothing in it is verified. */
interface OpenIdTokens {
  readonly access: string;
  readonly refresh: string;
  readonly idToken?: string;
}

/** The provider's word on the person. */
export interface VerifiedIdentity {
  readonly subject: string;
  readonly person: VerifiedUser;
  readonly idToken?: { readonly text: string; readonly expiresAt: number };
}

export class OpenIdClient {
  readonly tokens: TokenEndpointClient;

  private constructor(
    private readonly settings: IdentityProviderConfig,
    private readonly metadata: OpenIdMetadata,
    private readonly services: OAuthContext,
  ) {
    const { token_endpoint: token_url, token_endpoint_auth_methods_supported: methods } = metadata;
    this.tokens = identityProviderClient({ ...settings, token_url }, services, methods);
  }

  static async discover(
    settings: IdentityProviderConfig,
    services: OAuthContext,
  ): Promise<OpenIdClient> {
    return new OpenIdClient(
      settings,
      await fetchOpenIdMetadata(settings.issuer, services.http),
      services,
    );
  }

  /** The person is told of success only when `keep` has resolved. */
  async startSignIn(
    keep: (
      refresh: string,
      confirmation: VerifiedIdentity,
      cancelled: AbortSignal,
    ) => Promise<void>,
  ): Promise<AuthorizationCodeFlow> {
    const { settings, metadata, services } = this;
    const [state, nonce, verifier] = [random(), random(), random()];
    const extra = await services.expander.expandRecord(settings.auth_params);
    const listener = await OAuthCallbackListener.open(
      settings.redirect_uri ?? DEFAULT_REDIRECT_URI,
      '"identity.provider"',
    );
    const { redirectUri: redirect_uri } = listener;
    const url = this.authorizationUrl({
      ...extra,
      redirect_uri,
      state,
      nonce,
      code_challenge: createHash('sha256').update(verifier).digest('base64url'),
    });

    const finish = async (query: URLSearchParams, cancelled: AbortSignal): Promise<void> => {
      const code = await readCode(query, metadata.issuer, metadata).catch(reword);
      services.holdToken(verifier);
      const form = { grant_type: 'authorization_code', code, code_verifier: verifier };
      const issued = await this.obtain({ ...form, redirect_uri });
      if (issued.idToken === undefined) {
        throw new CredentialError('The provider sent no ID token.');
      }
      await keep(issued.refresh, await this.confirm(issued, nonce), cancelled);
    };
    return { url, ...awaitReturn(listener, state, finish, services) };
  }

  refresh(token: string): Promise<OpenIdTokens> {
    return this.obtain({ grant_type: 'refresh_token', refresh_token: token });
  }

  /** A refresh need not bring an ID token (Core, section 12.2). Then UserInfo speaks alone. */
  async confirm(
    { access, idToken: text }: OpenIdTokens,
    nonce?: string,
  ): Promise<VerifiedIdentity> {
    const { settings, metadata, services } = this;
    const expected = { issuer: metadata.issuer, clientId: settings.client_id, nonce };
    const signed =
      text === undefined
        ? undefined
        : await verifyIdToken(text, await fetchProviderKeys(metadata, services.http), {
            ...expected,
            now: services.now(),
          });
    const userInfo = await this.readUserInfo(access);
    const subject = (signed ?? userInfo)?.sub;
    if (typeof subject !== 'string' || subject === '') {
      throw new IdentityRejectedError('The provider did not say who is signed in.');
    }
    // Core, section 5.3.2.
    if (userInfo && userInfo.sub !== subject) {
      throw new IdentityRejectedError(
        "The provider's UserInfo is not about the person in its ID token.",
      );
    }
    return {
      subject,
      person: userFromClaims(signed ?? {}, userInfo ?? {}, settings),
      idToken: text === undefined ? undefined : { text, expiresAt: (signed?.exp ?? 0) * 1000 },
    };
  }

  async revoke(refresh: string): Promise<void> {
    const url = this.metadata.revocation_endpoint;
    if (url === undefined) {
      throw new CredentialError('The provider names no revocation endpoint.');
    }
    await this.tokens.revokeOne(url, refresh, 'refresh_token').catch(reword);
  }

  private authorizationUrl(particulars: Record<string, string>): string {
    const { settings, metadata } = this;
    // Google refuses a scope that it does not list. Okta and Dex send groups only when asked.
    const listed = metadata.scopes_supported ?? [OFFLINE_ACCESS_SCOPE];
    const optional = ['groups', OFFLINE_ACCESS_SCOPE].filter((scope) => listed.includes(scope));
    const scopes = mergeScopes(['openid'], settings.scopes ?? ['email', 'profile', ...optional]);
    const parameters = {
      // Core, section 11: without it, a request for offline access is ignored.
      ...(scopes.includes(OFFLINE_ACCESS_SCOPE) && { prompt: 'consent' }),
      ...particulars,
      response_type: 'code',
      client_id: settings.client_id,
      scope: scopes.join(' '),
      code_challenge_method: 'S256',
    };
    const url = new URL(metadata.authorization_endpoint);
    Object.entries(parameters).forEach(([name, value]) => url.searchParams.set(name, value));
    return url.href;
  }

  private async obtain(form: Record<string, string>): Promise<OpenIdTokens> {
    const { holdToken, now } = this.services;
    try {
      const answer = await this.tokens.request(form);
      const asked = { scopes: [], refresh: form.refresh_token };
      const { access, refresh } = parseTokenResponse(answer, asked, now());
      const { id_token } = answer.fields;
      const idToken = typeof id_token === 'string' ? id_token : undefined;
      [access, refresh, idToken].forEach(holdToken);
      if (refresh === undefined) {
        throw new CredentialError(
          'The provider gave no refresh token, so the sign-in could not be kept fresh. Allow this client the refresh grant and the scope "offline_access".',
        );
      }
      return { access, refresh, idToken };
    } catch (error) {
      return reword(error);
    }
  }

  private async readUserInfo(access: string): Promise<OpenIdClaims | undefined> {
    const url = this.metadata.userinfo_endpoint;
    if (url === undefined || !this.settings.userinfo) {
      return undefined;
    }
    const headers = { authorization: `Bearer ${access}` };
    const { status, fields } = await this.services.http.get(new URL(url), headers);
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

function random(): string {
  return randomBytes(32).toString('base64url');
}

/** A refusal's own advice is about a server's settings. */
function reword(error: unknown): never {
  if (!(error instanceof OAuthResponseError)) {
    throw error;
  }
  const message = `The provider refused with ${error.said}.`;
  throw OUTAGES.has(error.code)
    ? new CredentialError(message)
    : new IdentityRejectedError(message, error.code === 'invalid_grant');
}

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

type OpenIdMetadata = z.infer<typeof metadataSchema>;

/** OpenID Connect Discovery, section 4. Auth0's issuer ends in a slash, which people leave out. */
async function fetchOpenIdMetadata(issuer: string, http: OAuthHttpClient): Promise<OpenIdMetadata> {
  const bare = issuer.replace(/\/$/, '');
  const url = `${bare}/.well-known/openid-configuration`;
  const metadata = await readDocument(url, metadataSchema, http);
  if (metadata.issuer.replace(/\/$/, '') !== bare) {
    throw new CredentialError(
      `The provider should be ${JSON.stringify(issuer)}, and calls itself ${JSON.stringify(metadata.issuer)}. Check "issuer" under "identity.provider".`,
    );
  }
  return metadata;
}

function fetchProviderKeys(
  { jwks_uri }: OpenIdMetadata,
  http: OAuthHttpClient,
): Promise<JSONWebKeySet> {
  return readDocument(jwks_uri, keysSchema, http);
}

async function readDocument<T>(
  url: string,
  schema: z.ZodType<T>,
  http: OAuthHttpClient,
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

const CLOCK_TOLERANCE_SECONDS = 60;

interface IdTokenExpectations {
  readonly issuer: string;
  readonly clientId: string;
  /** Only a sign-in has one. */
  readonly nonce?: string;
  readonly now: number;
}

/** OpenID Connect Core, section 3.1.3.7. A key set admits neither `none` nor a shared secret. */
async function verifyIdToken(
  token: string,
  keys: JSONWebKeySet,
  { issuer, clientId, nonce, now }: IdTokenExpectations,
): Promise<JWTPayload> {
  const { payload } = await jwtVerify(token, createLocalJWKSet(keys), {
    issuer,
    audience: clientId,
    requiredClaims: ['sub', 'exp', 'iat'],
    currentDate: new Date(now),
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  }).catch((error: unknown) => {
    throw rejection(faultOf(error));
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

function faultOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) {
    return "it has expired. Check this machine's clock";
  }
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `its "${error.claim}" claim is ${error.reason === 'missing' ? 'missing' : 'wrong'}`;
  }
  return "it is not signed with one of the provider's keys";
}

function rejection(fault: string): IdentityRejectedError {
  return new IdentityRejectedError(`The ID token was rejected: ${fault}.`);
}
