/** The authorization, token and revocation endpoints. `@node-oauth/oauth2-server` checks the requests. */
import { setTimeout as sleep } from 'node:timers/promises';
import OAuth2Server, { type AuthorizationCode } from '@node-oauth/oauth2-server';
import { Hono, type Context } from 'hono';
import type { AgentOAuthGrant, RegisteredAgent } from '../agent-tokens.js';
import type { AgentClientRegistry, AgentOAuthClient } from './clients.js';
import { CONSENT_TIMEOUT_MS, type AgentConsentTerms, type PendingConsent } from './consents.js';
import { ExpiringStore } from './expiring-store.js';
import type { AgentSignInOptions } from './options.js';
import { renderConsentPage, renderNoticePage } from './pages.js';
import {
  firewallIssuerUrl,
  GRANT_TYPES,
  InvalidGrantError,
  isLoopbackRedirectUri,
  matchesRedirectUri,
  OAuthError,
  oauthError,
  parseOAuthParameters,
  serverOfOAuthResource,
  type OAuthParameters,
} from './protocol.js';
import { RefreshTokenStore } from './refresh-token-store.js';

/** Long enough to paste the address into an agent that runs on another machine. */
const CODE_MS = 5 * 60_000;
/** The library's own limit, which starts before the user has consented. */
const DRAFT_CODE_SECONDS = 15 * 60;
const S256_CHALLENGE = /^[\w-]{43}$/;
/**
 * The SDK's client refreshes once for each request that gets a 401, all with the same token. That
 * must not count as reuse, so a refresh waits this long for identical ones, and they share a response.
 */
const GATHER_MS = 300;

/** An authorization code that the user has consented to. */
interface ConsentedCode {
  readonly code: AuthorizationCode;
  readonly signIn: AgentOAuthGrant;
  readonly terms: AgentConsentTerms;
  isSpent?: boolean;
  /** The agent that the code was exchanged for. */
  agent?: RegisteredAgent;
}

interface RouteOptions extends AgentSignInOptions {
  readonly clients: AgentClientRegistry;
  readonly codes: ExpiringStore<ConsentedCode>;
}

type Model = Partial<OAuth2Server.AuthorizationCodeModel & OAuth2Server.RefreshTokenModel>;
/** Where the authorization response goes. */
interface RedirectTarget {
  readonly redirectUri: string;
  readonly state: string | undefined;
  readonly issuer: string;
}

/** An authorization request that awaits consent. Its code cannot be redeemed until then. */
interface PendingRequest extends RedirectTarget {
  readonly consent: PendingConsent;
  readonly code: AuthorizationCode;
}

export function authorizationServerRoutes(
  options: AgentSignInOptions,
  clients: AgentClientRegistry,
): Hono {
  const shared = { ...options, clients, codes: new ExpiringStore<ConsentedCode>(CODE_MS) };
  const app = new Hono();
  app.route('/', authorizationRoutes(shared)).route('/', tokenRoutes(shared));
  return app;
}

/** The pages that an agent opens. They show a code and wait, and cannot give consent themselves. */
function authorizationRoutes({ config, consents, vault, clients, codes }: RouteOptions): Hono {
  const pending = new ExpiringStore<PendingRequest>(CONSENT_TIMEOUT_MS + 60_000);
  const app = new Hono();

  async function ask(
    query: OAuthParameters,
    client: AgentOAuthClient,
    target: RedirectTarget,
  ): Promise<PendingRequest> {
    const code = await createCode(query, client, target.redirectUri);
    const server = serverOfOAuthResource(query.resource ?? '', target.issuer);
    if (server !== undefined && !config.current.servers.has(server)) {
      throw oauthError('invalid_target', `The firewall has no server named ${server}.`);
    }
    const { redirectUri } = target;
    const signIn = { clientId: client.id, client: client.name, redirectUri, server };
    const consent = consents.ask(signIn, isLoopbackRedirectUri(redirectUri));
    if (!consent) {
      throw oauthError(
        'temporarily_unavailable',
        'Too many agents wait to sign in. Answer those first.',
      );
    }
    return { ...target, consent, code };
  }

  app.get('/oauth/authorize', async (context) => {
    // A web page sends no Origin for an image or a frame, and could use one to raise prompts unseen.
    if ((context.req.header('sec-fetch-dest') ?? 'document') !== 'document') {
      throw oauthError('invalid_request', 'Open this address in a tab of its own.');
    }
    const query = parseOAuthParameters(new URL(context.req.url).search);
    const client = await clients.find(query.client_id ?? '');
    const redirectUri = redirectUriOf(query, client);
    const target = { redirectUri, state: query.state, issuer: firewallIssuerUrl(context) };
    try {
      const ticket = pending.issue(await ask(query, client, target));
      return context.redirect(`/oauth/wait/${ticket}`, 303);
    } catch (error) {
      return refuse(context, target, error);
    }
  });

  app.get('/oauth/wait/:ticket', async (context) => {
    const ticket = context.req.param('ticket');
    const waiting = pending.find(ticket)?.consent;
    if (waiting && consents.waiting.includes(waiting)) {
      return context.html(renderConsentPage(waiting, config.current));
    }
    const request = pending.take(ticket);
    if (!request) {
      throw oauthError('invalid_request', 'This sign-in has ended. Start another from the agent.');
    }
    const { consent, code } = request;
    const terms = await consent.outcome;
    if (!terms) {
      const why = 'The sign-in was denied, or not answered in time.';
      return refuse(context, request, oauthError('access_denied', why));
    }
    codes.issue({ code, signIn: consent.signIn, terms }, code.authorizationCode);
    return redirectToClient(context, request, { code: code.authorizationCode });
  });

  app.get('/oauth/wait/:ticket/answered', async (context) => {
    await pending.find(context.req.param('ticket'))?.consent.outcome;
    return context.body(null, 204);
  });

  app.onError((error, context) =>
    context.html(
      renderNoticePage('The agent is not signed in', vault.redactor.mask(error.message)),
      error instanceof OAuthError ? 400 : 500,
    ),
  );
  return app;
}

function redirectUriOf(query: OAuthParameters, { redirectUris }: AgentOAuthClient): string {
  const uri = query.redirect_uri ?? (redirectUris.length === 1 ? redirectUris[0] : undefined);
  if (uri === undefined || !redirectUris.some((each) => matchesRedirectUri(uri, each))) {
    throw oauthError('invalid_request', 'The redirect_uri is not one that this agent registered.');
  }
  return uri;
}

function createCode(
  query: OAuthParameters,
  { id }: AgentOAuthClient,
  redirectUri: string,
): Promise<AuthorizationCode> {
  // The library treats a missing method as S256, but RFC 7636 defines it as "plain".
  if (query.code_challenge_method !== 'S256' || !S256_CHALLENGE.test(query.code_challenge ?? '')) {
    throw oauthError('invalid_request', 'PKCE is required, with the method S256.');
  }
  const model: Model = {
    getClient: () => Promise.resolve({ id, grants: GRANT_TYPES, redirectUris: [redirectUri] }),
    saveAuthorizationCode: (code, client, user) => Promise.resolve({ ...code, client, user }),
  };
  const request = new OAuth2Server.Request({ method: 'GET', headers: {}, query });
  return serverFor(model).authorize(request, new OAuth2Server.Response(), {
    // The library asks who is signed in. Nobody is, since consent is given outside the browser.
    authenticateHandler: { handle: () => ({}) },
    allowEmptyState: true,
    authorizationCodeLifetime: DRAFT_CODE_SECONDS,
  });
}

/** Anyone can register a redirect URI, so an error redirects only to loopback (RFC 9700, 4.11.2). */
function refuse(context: Context, target: RedirectTarget, error: unknown): Response {
  if (!(error instanceof OAuthError) || !isLoopbackRedirectUri(target.redirectUri)) {
    throw error;
  }
  return redirectToClient(context, target, { error: error.name, error_description: error.message });
}

function redirectToClient(
  context: Context,
  target: RedirectTarget,
  answer: Record<string, string>,
): Response {
  const { redirectUri, state, issuer } = target;
  const query = new URLSearchParams({ ...answer, ...(state && { state }), iss: issuer });
  const separator = redirectUri.includes('?') ? '&' : '?';
  return context.redirect(redirectUri + separator + query.toString(), 303);
}

function tokenRoutes({ clients, codes, ...options }: RouteOptions): Hono {
  const { tokens } = options;
  const refreshTokens = new RefreshTokenStore(options);
  const refreshes = new Map<string, Promise<unknown>>();
  const app = new Hono();

  function codeModel(body: OAuthParameters, issuer: string): Model {
    const consented = codes.find(body.code ?? '');
    if (!consented) {
      return {
        getAuthorizationCode: notFound,
        revokeAuthorizationCode: notFound,
        saveToken: notFound,
      };
    }
    return {
      getAuthorizationCode: () => Promise.resolve(consented.code),
      revokeAuthorizationCode: () => {
        const { isSpent = false, agent } = consented;
        consented.isSpent = true;
        if (agent) {
          const detail = `The code that signed ${agent.name} in was used twice. Its sign-in is ended.`;
          tokens.revokeOne(agent, detail, 'code-reused');
        }
        return Promise.resolve(!isSpent);
      },
      saveToken: (_, client, user) => {
        checkResource(body, consented.signIn, issuer);
        const { agent, ...pair } = refreshTokens.signIn(consented.signIn, consented.terms);
        consented.agent = agent;
        return Promise.resolve({ ...pair, client, user });
      },
    };
  }

  function refreshModel(body: OAuthParameters, issuer: string): Model {
    const { refresh_token: refreshToken = '' } = body;
    const agent = refreshTokens.findByRefreshToken(refreshToken);
    const signIn = agent?.signIn;
    if (!signIn) {
      return { getRefreshToken: notFound, revokeToken: notFound, saveToken: notFound };
    }
    const owner = { id: signIn.clientId, grants: GRANT_TYPES };
    return {
      getRefreshToken: () => Promise.resolve({ refreshToken, client: owner, user: {} }),
      // `rotate` invalidates the old token in the transaction that stores the new one.
      revokeToken: () => Promise.resolve(true),
      saveToken: (_, client, user) => {
        checkResource(body, signIn, issuer);
        const pair = refreshTokens.rotate(agent, refreshToken);
        if (!pair) {
          throw new InvalidGrantError('This refresh token was used before. Sign in again.');
        }
        return Promise.resolve({ ...pair, client, user });
      },
    };
  }

  app.post('/oauth/token', async (context) => {
    const text = await context.req.text();
    const body = parseOAuthParameters(text);
    const exchange = async (modelOf: typeof codeModel): Promise<unknown> => {
      const headers = context.req.header();
      const request = new OAuth2Server.Request({ method: 'POST', headers, query: {}, body });
      const response = new OAuth2Server.Response();
      await serverFor({
        getClient: (id) => Promise.resolve(clients.isKnown(id) && { id, grants: GRANT_TYPES }),
        ...modelOf(body, firewallIssuerUrl(context)),
      }).token(request, response, {
        requireClientAuthentication: { authorization_code: false, refresh_token: false },
      });
      return response.body;
    };
    if (body.grant_type !== 'refresh_token') {
      return Response.json(await exchange(codeModel));
    }
    const refresh =
      refreshes.get(text) ??
      sleep(GATHER_MS)
        .then(() => exchange(refreshModel))
        .finally(() => refreshes.delete(text));
    refreshes.set(text, refresh);
    return Response.json(await refresh);
  });

  // RFC 7009. Either token ends the whole sign-in, and an unknown token is not an error.
  app.post('/oauth/revoke', async (context) => {
    const { token, client_id: clientId } = parseOAuthParameters(await context.req.text());
    if (!token || !clientId) {
      throw oauthError('invalid_request', 'The token and the client_id are needed.');
    }
    const agent = refreshTokens.findByAnyToken(token);
    if (agent?.signIn?.clientId === clientId) {
      tokens.revokeOne(agent, `${agent.name} signed out.`);
    }
    return context.json({});
  });
  return app;
}

function serverFor(model: Model): OAuth2Server {
  // The type wants the methods of every endpoint. Each endpoint checks for those that it calls.
  return new OAuth2Server({ model: model as Required<Model>, requirePKCE: true });
}

function notFound(): Promise<false> {
  return Promise.resolve(false);
}

function checkResource(body: OAuthParameters, signIn: AgentOAuthGrant, issuer: string): void {
  const { resource } = body;
  if (resource !== undefined && serverOfOAuthResource(resource, issuer) !== signIn.server) {
    throw oauthError('invalid_target', 'Consent was given for another resource.');
  }
}
