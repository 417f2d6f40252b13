/** OAuth's errors, parameters and URIs, as the authorization server for agents uses them. */
import OAuth2Server from '@node-oauth/oauth2-server';
import type { Context } from 'hono';
import { isHttpsOrLoopback, isLoopbackUrl } from '../../platform/network/addresses.js';
import { findForeignOrigin } from '../../platform/network/origin.js';

export const { OAuthError, ServerError, InvalidClientError, InvalidGrantError } = OAuth2Server;
export const GRANT_TYPES = ['authorization_code', 'refresh_token'];

const ENDPOINT = /^\/mcp(?:\/([\w.-]+))?\/?$/;
/** A browser handles these schemes itself. Any other, such as `cursor:`, belongs to an app. */
const BROWSER_SCHEME =
  /^(about|blob|data|file|filesystem|ftp|http|https|javascript|vbscript|view-source|wss?):$/;

export type OAuthParameters = Readonly<Partial<Record<string, string>>>;

/** For the error codes that the library has no class for. */
export function oauthError(name: string, message: string, code = 400): Error {
  return new OAuthError(message, { name, code });
}

/** Drops `scope`, since a token is limited by its resource and by the rules instead. */
export function parseOAuthParameters(encoded: string): OAuthParameters {
  const given = new URLSearchParams(encoded);
  const names = [...given.keys()];
  if (new Set(names).size < names.length) {
    throw oauthError('invalid_request', 'A parameter is given twice.');
  }
  given.delete('scope');
  return Object.fromEntries(given);
}

/** The firewall's origin as the agent addresses it, which may be `localhost` or a forwarded port. */
export function firewallIssuerUrl(context: Context): string {
  return new URL(context.req.url).origin;
}

/** The server that `resource` names, or undefined for the aggregate endpoint. Throws for any other. */
export function serverOfOAuthResource(resource: string, issuer: string): string | undefined {
  const url = URL.parse(resource);
  const isOurs = url && !url.hash && !findForeignOrigin(new URL(issuer).host, url.origin);
  const endpoint = isOurs && ENDPOINT.exec(url.pathname);
  if (!endpoint) {
    throw oauthError(
      'invalid_target',
      `The resource must be ${issuer}/mcp or ${issuer}/mcp/SERVER.`,
    );
  }
  return endpoint[1];
}

export function isSafeRedirectUri(uri: string): boolean {
  const url = URL.parse(uri);
  if (!url || /[^!-~]|#/.test(uri)) {
    return false;
  }
  const hasUser = url.username !== '' || url.password !== '';
  return !hasUser && (isHttpsOrLoopback(url) || !BROWSER_SCHEME.test(url.protocol));
}

export function isLoopbackRedirectUri(uri: string): boolean {
  const url = new URL(uri);
  return url.protocol === 'http:' && isLoopbackUrl(url);
}

/** An exact match, except for a loopback port, which an app picks as it starts (RFC 8252, 7.3). */
export function matchesRedirectUri(given: string, registered: string): boolean {
  const portless = (uri: string): string =>
    isLoopbackRedirectUri(uri) ? uri.replace(/^(http:\/\/[^/?]+):\d+(?=[/?]|$)/, '$1') : uri;
  return isSafeRedirectUri(given) && portless(given) === portless(registered);
}

/** Whether `uri` is a page of the site or app that `redirectUri` belongs to. */
export function isSameSite(uri: string, redirectUri: string): boolean {
  const siteOf = ({ protocol, host }: URL): string => `${protocol}//${host}`;
  return isSafeRedirectUri(uri) && siteOf(new URL(uri)) === siteOf(new URL(redirectUri));
}
