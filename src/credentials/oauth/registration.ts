/** Chooses the firewall's OAuth client: a configured one, a metadata document, or a new registration. */
import { z } from 'zod';
import { clientAuthMethodSchema } from '../../config/oauth-schema.js';
import { CredentialError } from '../errors.js';
import type { OAuthDiscovery } from './discovery.js';
import type { OAuthClient } from './grant.js';
import type { OAuthHttpClient, OAuthResponse } from './http.js';
import { chooseClientSecretMethod, configuredAuthMethod, type OAuthTarget } from './target.js';
import { findOAuthError } from './token-client.js';

const NEEDS_CLIENT =
  'Register a client with the provider and set "client_id" and "client_secret" under the ' +
  'server\'s "oauth", or put a token in its "headers".';

const registeredSchema = z.object({
  client_id: z.string().min(1),
  client_secret: z.string().min(1).optional().catch(undefined),
  token_endpoint_auth_method: clientAuthMethodSchema.optional().catch(undefined),
});

/** The client that needs no registration, if any. `id` is the configured id with variables expanded. */
export function preconfiguredOAuthClient(
  target: OAuthTarget,
  id: string | undefined,
  { metadata }: OAuthDiscovery,
): OAuthClient | undefined {
  const { oauth, tls } = target;
  const supported = metadata?.token_endpoint_auth_methods_supported;
  if (id !== undefined) {
    const byCertificate =
      tls?.cert && supported?.some((method) => method.endsWith('tls_client_auth'));
    const withoutSecret = byCertificate ? 'tls_client_auth' : 'none';
    const authMethod =
      configuredAuthMethod(target) ??
      (oauth.client_secret ? chooseClientSecretMethod(supported) : withoutSecret);
    return { id, authMethod, source: 'configured' };
  }
  if (oauth.client_metadata_url && metadata?.client_id_metadata_document_supported) {
    return { id: oauth.client_metadata_url, authMethod: 'none', source: 'metadata-document' };
  }
  return undefined;
}

/** RFC 7591. Only standard fields are sent, as some servers refuse any others. */
export async function registerOAuthClient(
  { registrationUrl, metadata }: OAuthDiscovery,
  redirectUri: string,
  scopes: readonly string[],
  http: OAuthHttpClient,
): Promise<OAuthClient> {
  if (!registrationUrl) {
    throw new CredentialError(
      `The authorization server offers no dynamic registration. ${NEEDS_CLIENT}`,
    );
  }
  const supported = metadata?.token_endpoint_auth_methods_supported;
  const wanted =
    !supported || supported.includes('none') ? 'none' : chooseClientSecretMethod(supported);
  const grants = metadata?.grant_types_supported;
  const mayRefresh = !grants || grants.includes('refresh_token');
  const ask = (scope?: string): Promise<OAuthResponse> =>
    http.postJson(new URL(registrationUrl), {
      client_name: 'MCP Firewall',
      application_type: 'native',
      redirect_uris: [redirectUri],
      grant_types: ['authorization_code', ...(mayRefresh ? ['refresh_token'] : [])],
      response_types: ['code'],
      token_endpoint_auth_method: wanted,
      scope,
    });
  // Some servers limit a client to its registered scopes. Others refuse scopes that they do not know.
  const first = await ask(scopes.join(' ') || undefined);
  const response = scopes.length > 0 && [400, 403].includes(first.status) ? await ask() : first;
  const registered =
    response.status < 300 ? registeredSchema.safeParse(response.fields).data : undefined;
  if (!registered) {
    const why =
      findOAuthError(response)?.message ??
      `The authorization server answered HTTP ${response.status}.`;
    throw new CredentialError(`Dynamic registration failed. ${why} ${NEEDS_CLIENT}`);
  }
  const { client_id: id, client_secret: secret, token_endpoint_auth_method: given } = registered;
  const withSecret =
    given ?? (wanted === 'none' && supported ? wanted : chooseClientSecretMethod(supported));
  return { id, secret, authMethod: secret ? withSecret : 'none', source: 'registered' };
}
