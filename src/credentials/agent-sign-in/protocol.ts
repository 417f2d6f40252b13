/** The seam to `@node-oauth/oauth2-server`, which checks the requests of both grants, and PKCE. */
import OAuth2Server from '@node-oauth/oauth2-server';
import type { Context } from 'hono';
import { isHttpsOrLoopback, isLoopbackUrl } from '../../platform/network/addresses.js';
import { findForeignOrigin } from '../../platform/network/origin.js';

export const { OAuthError, ServerError, InvalidClientError, InvalidGrantError } = OAuth2Server;
export const AGENT_GRANT_TYPES = ['authorization_code', 'refresh_token'];

export type OAuthServerModel = Partial<
  OAuth2Server.AuthorizationCodeModel & OAuth2Server.RefreshTokenModel
>;
export type OAuthParameters = Readonly<Partial<Record<string, string>>>;

const CODE_SECONDS = 15 * 60;
/** The library asks who is signed in. Nobody is, at the page: consent is given elsewhere. */
const NOBODY = { handle: () => ({}) };

/** An error whose code the library has no class for. */
export function createOAuthError(name: string, message: string, code = 400): Error {
  return new OAuthError(message, { name, code });
}

/** The firewall has no scopes: a token is limited by its resource, and by the rules. */
export function parseOAuthParameters(encoded: string): OAuthParameters {
  const given = new URLSearchParams(encoded);
  const names = [...given.keys()];
  if (new Set(names).size < names.length) {
    throw createOAuthError('invalid_request', 'A parameter is given twice.');
  }
  given.delete('scope');
  return Object.fromEntries(given);
}

export function issueAuthorizationCode(
  query: OAuthParameters,
  model: OAuthServerModel,
): Promise<OAuth2Server.AuthorizationCode> {
  const request = new OAuth2Server.Request({ method: 'GET', headers: {}, query });
  return serverFor(model).authorize(request, new OAuth2Server.Response(), {
    authenticateHandler: NOBODY,
    allowEmptyState: true,
    authorizationCodeLifetime: CODE_SECONDS,
  });
}

/** Gives the body of the reply. */
export async function issueAgentTokens(
  headers: Record<string, string>,
  body: OAuthParameters,
  model: OAuthServerModel,
): Promise<unknown> {
  const request = new OAuth2Server.Request({ method: 'POST', headers, query: {}, body });
  const response = new OAuth2Server.Response();
  await serverFor(model).token(request, response, {
    requireClientAuthentication: { authorization_code: false, refresh_token: false },
  });
  return response.body;
}

function serverFor(model: OAuthServerModel): OAuth2Server {
  // The type wants the methods of every endpoint. Each endpoint checks for those that it calls.
  return new OAuth2Server({ model: model as Required<OAuthServerModel>, requirePKCE: true });
}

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
