/** The exchange of an ID token for an Identity Assertion JWT Authorization Grant (RFC 8693). */
import { DEFAULT_OAUTH, type OAuthConfig } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';
import { secretMethod } from './registration.js';
import { AUTH_STYLES } from './target.js';
import { TokenClient, type TokenServices } from './token-client.js';
import { refusalIn } from './token-reply.js';

const ID_JAG = 'urn:ietf:params:oauth:token-type:id-jag';

/** An ID token, and the client of the provider that it was issued to. */
export interface Exchanger {
  readonly idToken: string;
  readonly client: TokenClient;
}

export interface Wish {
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
export function providerClient(
  { client_id: id, client_secret, auth_style, token_url: tokenUrl }: ProviderSettings,
  services: TokenServices,
  methods?: readonly string[],
): TokenClient {
  const withSecret = auth_style ? AUTH_STYLES[auth_style] : secretMethod(methods);
  return new TokenClient(
    services,
    { ...DEFAULT_OAUTH, client_secret },
    { issuer: new URL(tokenUrl).origin, isIssuerProven: true, tokenUrl },
    { id, authMethod: client_secret ? withSecret : 'none', source: 'configured' },
  );
}

/** The grant, and the scopes to which the provider's policy has narrowed it. */
export async function obtainIdJag(
  { idToken, client }: Exchanger,
  { audience, resource, scopes }: Wish,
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
  const refusal = refusalIn(answer);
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
