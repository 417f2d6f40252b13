/** The addresses in a sign-in: ours, the resource that is asked for, and the way back. */
import type { Context } from 'hono';
import { isHttpsOrLoopback, isLoopbackUrl } from '../../platform/network/addresses.js';
import { findForeignOrigin } from '../../platform/network/origin.js';
import { createOAuthError } from './oauth2-server.js';

const ENDPOINT = /^\/mcp(?:\/([\w.-]+))?\/?$/;
/** A browser acts on these itself. Any other scheme belongs to an app, as `cursor:` does. */
const BROWSER_SCHEME =
  /^(about|blob|data|file|filesystem|ftp|http|https|javascript|vbscript|view-source|wss?):$/;

/** The firewall by the name that the agent knows it: `localhost`, or a forwarded port. */
export function firewallIssuerUrl(context: Context): string {
  return new URL(context.req.url).origin;
}

/** The server that `resource` names, or undefined for the endpoint of all. */
export function serverNameOfResource(
  resource: string | undefined,
  issuer: string,
): string | undefined {
  const url = resource !== undefined ? URL.parse(resource) : undefined;
  const isOurs = url && !url.hash && !findForeignOrigin(new URL(issuer).host, url.origin);
  const endpoint = isOurs && ENDPOINT.exec(url.pathname);
  if (!endpoint) {
    throw createOAuthError(
      'invalid_target',
      `The resource must be ${issuer}/mcp or ${issuer}/mcp/SERVER.`,
    );
  }
  return endpoint[1];
}

export function isSafeRedirectUri(uri: string): boolean {
  if (!URL.parse(uri) || /[^!-~]|#/.test(uri)) {
    return false;
  }
  const url = new URL(uri);
  const hasUser = url.username !== '' || url.password !== '';
  return !hasUser && (isHttpsOrLoopback(url) || !BROWSER_SCHEME.test(url.protocol));
}

export function isLoopbackRedirectUri(uri: string): boolean {
  const url = new URL(uri);
  return url.protocol === 'http:' && isLoopbackUrl(url);
}

/** Letter for letter, but for the port on loopback, which an app picks as it starts (RFC 8252, 7.3). */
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
