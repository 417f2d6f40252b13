/** The seam to `@node-oauth/oauth2-server`, which checks the requests of both grants, and PKCE. */
import OAuth2Server from '@node-oauth/oauth2-server';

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
