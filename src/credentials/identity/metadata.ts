/** What an OpenID provider publishes about itself. */
import type { JSONWebKeySet } from 'jose';
import { z } from 'zod';
import { endpoint } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';
import type { OAuthHttp } from '../oauth/http.js';

const list = z.array(z.string()).optional().catch(undefined);

const metadataSchema = z.object({
  issuer: z.string(),
  authorization_endpoint: endpoint,
  token_endpoint: endpoint,
  jwks_uri: endpoint,
  userinfo_endpoint: endpoint.optional(),
  revocation_endpoint: endpoint.optional(),
  scopes_supported: list,
  token_endpoint_auth_methods_supported: list,
  authorization_response_iss_parameter_supported: z.boolean().catch(false),
});

const keysSchema = z.object({ keys: z.array(z.looseObject({ kty: z.string() })) });

export type OpenIdMetadata = z.infer<typeof metadataSchema>;

/** OpenID Connect Discovery, section 4. Auth0's issuer ends in a slash, which people leave out. */
export async function readMetadata(issuer: string, http: OAuthHttp): Promise<OpenIdMetadata> {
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

export function readKeys({ jwks_uri }: OpenIdMetadata, http: OAuthHttp): Promise<JSONWebKeySet> {
  return readDocument(jwks_uri, keysSchema, http);
}

async function readDocument<T>(url: string, schema: z.ZodType<T>, http: OAuthHttp): Promise<T> {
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
