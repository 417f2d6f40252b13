import { CredentialError } from '../errors.js';
import { ClientCredentialsProvider } from './client-credentials-provider.js';
import type { AuthorizationServer, OAuthClient, OAuthTokens } from './grant.js';
import {
  findOAuthError,
  identityProviderClient,
  type IdTokenWithClient,
  type TokenEndpointClient,
} from './token-client.js';

const ID_JAG = 'urn:ietf:params:oauth:token-type:id-jag';
const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';

/** Enterprise-managed authorization: the company's identity provider consents in the user's place. */
export class IdJagProvider extends ClientCredentialsProvider {
  /** The account of the user that the token was obtained for. */
  private account: string | undefined;

  /** A token must not outlast the sign-in that it came from, or serve the next user. */
  protected override async prepare(): Promise<void> {
    const { identity } = this.context;
    if (!this.target.oauth.idp) {
      await identity.requireUser();
      if (this.account !== identity.account) {
        this.grant = undefined;
      }
    }
    await super.prepare();
  }

  protected override checkClient(client: OAuthClient | undefined): asserts client is OAuthClient {
    if (!client) {
      throw new CredentialError(
        'Its authorization server does not accept client metadata documents. Set "client_id" under its "oauth".',
      );
    }
  }

  protected override async requestTokens(
    client: TokenEndpointClient,
    scopes: string[],
  ): Promise<OAuthTokens> {
    const { provider } = client;
    // A host that falsely claims an issuer's name would get a grant that the real issuer accepts.
    if (!provider.isIssuerProven) {
      throw new CredentialError(
        `Its token endpoint is not on the host of ${provider.issuer}, so the firewall does not send it the user's identity grant.`,
      );
    }
    const { identity, addToken } = this.context;
    const { account } = identity;
    const idJag = await obtainIdJag(await this.idTokenExchange(), provider, scopes);
    addToken(idJag.assertion);
    // RFC 7523, section 2.1.
    const form = { grant_type: JWT_BEARER, assertion: idJag.assertion };
    const tokens = await client.requestTokens(form, idJag.scopes);
    if (account !== identity.account) {
      throw new CredentialError('The signed-in user has just changed. Try again.');
    }
    this.account = account;
    return tokens;
  }

  private async idTokenExchange(): Promise<IdTokenWithClient> {
    const { idp } = this.target.oauth;
    const { identity, expander, addToken } = this.context;
    if (!idp) {
      return identity.idTokenExchange();
    }
    const idToken = await expander.expand(idp.id_token);
    addToken(idToken);
    return { idToken, client: identityProviderClient(idp, this.context) };
  }
}

/** Exchanges an ID token for an Identity Assertion JWT Authorization Grant (RFC 8693). */
async function obtainIdJag(
  { idToken, client }: IdTokenWithClient,
  { issuer: audience, resource }: AuthorizationServer,
  scopes: string[],
): Promise<{ assertion: string; scopes: string[] }> {
  const scope = scopes.join(' ');
  const response = await client.request({
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    requested_token_type: ID_JAG,
    subject_token: idToken,
    subject_token_type: 'urn:ietf:params:oauth:token-type:id_token',
    audience,
    ...(resource && { resource }),
    ...(scope && { scope }),
  });
  const oauthError = findOAuthError(response);
  if (oauthError) {
    throw new CredentialError(
      `The identity provider refused access to it with ${oauthError.quoted}. Its administrator decides who may use which server.`,
    );
  }
  const { access_token: assertion, issued_token_type: type, scope: granted } = response.fields;
  // Any other kind of token is for the provider's own use, and must not go to another party.
  if (response.status !== 200 || typeof assertion !== 'string' || type !== ID_JAG) {
    throw new CredentialError(
      `The identity provider answered HTTP ${response.status} without an ID-JAG.`,
    );
  }
  const given = typeof granted === 'string' ? granted : scope;
  return { assertion, scopes: given.split(' ').filter(Boolean) };
}
