import { hash } from 'node:crypto';
import {
  DEFAULT_OAUTH_CONFIG,
  type ClientAuthMethod,
  type OAuthConfig,
} from '../../config/oauth-schema.js';
import type { HttpServerConfig } from '../../config/schema.js';
import type { TlsFiles } from '../../platform/network/tls.js';
import { isSecretName } from '../redaction/redactor.js';

/** An HTTP server and its OAuth settings, which may still contain variables. */
export interface OAuthTarget {
  readonly name: string;
  readonly url: URL;
  readonly oauth: OAuthConfig;
  /** For connections to the authorization server. */
  readonly tls: TlsFiles | undefined;
}

/** A server with a credential in its headers uses OAuth only if it also has `oauth:`. */
export function mayUseOAuth({ headers, oauth }: HttpServerConfig): boolean {
  return oauth !== undefined || !Object.keys(headers).some(isSecretName);
}

export function oauthTargetOf(server: HttpServerConfig, url: URL): OAuthTarget {
  const { name, oauth = DEFAULT_OAUTH_CONFIG, tls } = server;
  return { name, url, oauth, tls: oauth.tls ?? tls };
}

/** The canonical URI of RFC 8707. A query may hold a key, so it is left out. */
export function canonicalResourceUri({ url }: Pick<OAuthTarget, 'url'>): string {
  return url.origin + (url.pathname === '/' ? '' : url.pathname);
}

/** The client authentication method, if the settings alone determine it. */
export function configuredAuthMethod({ oauth, tls }: OAuthTarget): ClientAuthMethod | undefined {
  if (oauth.private_key) {
    return 'private_key_jwt';
  }
  if (oauth.client_secret) {
    return oauth.auth_style && chooseClientSecretMethod(undefined, oauth.auth_style);
  }
  return tls?.cert && oauth.grant === 'client_credentials' ? 'tls_client_auth' : undefined;
}

/** Covers the settings that identify the client and issuer. A new secret or scope keeps the sign-in. */
export function hashOAuthSettings({ oauth }: OAuthTarget): string {
  const { grant, client_id, client_metadata_url, issuer, token_url, resource } = oauth;
  const settings = [grant, client_id, client_metadata_url, issuer, token_url, resource];
  return hash('sha256', JSON.stringify(settings), 'base64url');
}

/** How to send a client secret. `style` is the config's choice; RFC 8414 defaults to the header. */
export function chooseClientSecretMethod(
  supported?: readonly string[],
  style?: OAuthConfig['auth_style'],
): ClientAuthMethod {
  const isPostOnly =
    supported?.includes('client_secret_post') && !supported.includes('client_secret_basic');
  return (style ? style === 'params' : isPostOnly) ? 'client_secret_post' : 'client_secret_basic';
}
