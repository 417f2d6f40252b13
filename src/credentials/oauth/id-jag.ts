/** The exchange of an ID token for an Identity Assertion JWT Authorization Grant (RFC 8693). */
import { DEFAULT_OAUTH_CONFIG, type OAuthConfig } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';
import { chooseClientSecretMethod } from './registration.js';
import { CLIENT_SECRET_METHODS } from './target.js';
import { TokenEndpointClient, type OAuthContext } from './token-client.js';
import { findOAuthError } from './token-response.js';

const ID_JAG = 'urn:ietf:params:oauth:token-type:id-jag';

/** An ID token, and the client of the provider that it was issued to. */
export interface IdTokenExchange {
  readonly idToken: string;
  readonly client: TokenEndpointClient;
}

export interface IdJagRequest {
  /** The issuer of the server's tokens. */
  readonly audience: string;
  readonly resource: string | undefined;
  readonly scopes: readonly string[];
}

type ProviderSettings = Pick<OAuthConfig, 'client_secret' | 'auth_style'> & {
  readonly client_id: string;
  readonly token_url: string;
};

/** The firewall as a client of an identity provider. `methods` are those that it says it takes. */
export function identityProviderClient(
  { client_id: id, client_secret, auth_style, token_url: tokenUrl }: ProviderSettings,
  services: OAuthContext,
  methods?: readonly string[],
): TokenEndpointClient {
  const withSecret = auth_style
    ? CLIENT_SECRET_METHODS[auth_style]
    : chooseClientSecretMethod(methods);
  return new TokenEndpointClient(
    services,
    { ...DEFAULT_OAUTH_CONFIG, client_secret },
    { issuer: new URL(tokenUrl).origin, isIssuerProven: true, tokenUrl },
    { id, authMethod: client_secret ? withSecret : 'none', source: 'configured' },
  );
}

/** The grant, and the scopes to which the provider's policy has narrowed it. */
export async function obtainIdJag(
  { idToken, client }: IdTokenExchange,
  { audience, resource, scopes }: IdJagRequest,
): Promise<{ grant: string; scopes: string[] }> {
  const scope = scopes.join(' ');
  const answer = await client.request({
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    requested_token_type: ID_JAG,
    subject_token: idToken,
    subject_token_type: 'urn:ietf:params:oauth:token-type:id_token',
    audience,
    ...(resource && { resource }),
    ...(scope && { scope }),
  });
  const refusal = findOAuthError(answer);
  if (refusal) {
    throw new CredentialError(
      `The identity provider refused access to it with ${refusal.said}. Its administrator decides who may use which server.`,
    );
  }
  const { access_token: grant, issued_token_type: type, scope: granted } = answer.fields;
  // Any other kind of token is for the provider's own use, and must not go to another party.
  if (answer.status !== 200 || typeof grant !== 'string' || type !== ID_JAG) {
    throw new CredentialError(
      `The identity provider answered HTTP ${answer.status} without an ID-JAG.`,
    );
  }
  const given = typeof granted === 'string' ? granted : scope;
  return { grant, scopes: given.split(' ').filter(Boolean) };
}
