/** What an OpenID provider publishes about itself. */
import type { JSONWebKeySet } from 'jose';
import { z } from 'zod';
import { secureUrlSchema } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';
import type { OAuthHttpClient } from '../oauth/http.js';

const list = z.array(z.string()).optional().catch(undefined);

const metadataSchema = z.object({
  issuer: z.string(),
  authorization_endpoint: secureUrlSchema,
  token_endpoint: secureUrlSchema,
  jwks_uri: secureUrlSchema,
  userinfo_endpoint: secureUrlSchema.optional(),
  revocation_endpoint: secureUrlSchema.optional(),
  scopes_supported: list,
  token_endpoint_auth_methods_supported: list,
  authorization_response_iss_parameter_supported: z.boolean().catch(false),
});

const keysSchema = z.object({ keys: z.array(z.looseObject({ kty: z.string() })) });

export type OpenIdMetadata = z.infer<typeof metadataSchema>;

/** OpenID Connect Discovery, section 4. Auth0's issuer ends in a slash, which people leave out. */
export async function fetchOpenIdMetadata(
  issuer: string,
  http: OAuthHttpClient,
): Promise<OpenIdMetadata> {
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

export function fetchProviderKeys(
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
