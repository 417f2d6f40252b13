import type { AuthorizationCode } from '@node-oauth/oauth2-server';
import { Hono, type Context } from 'hono';
import type { AgentSignIn, RegisteredAgent } from '../agent-tokens.js';
import type { AgentClientRegistry, AgentOAuthClient } from './clients.js';
import { CONSENT_TIMEOUT_MS, type ConsentTerms, type PendingConsent } from './consents.js';
import { ExpiringStore } from './expiring-store.js';
import { renderConsentWaitingPage, renderNoticePage } from './pages.js';
import {
  AGENT_GRANT_TYPES,
  createOAuthError,
  firewallIssuerUrl,
  isLoopbackRedirectUri,
  issueAuthorizationCode,
  matchesRedirectUri,
  OAuthError,
  parseOAuthParameters,
  serverNameOfResource,
  type OAuthParameters,
} from './protocol.js';
import type { AgentSignInOptions } from './services.js';

/** Long enough to paste the address into an agent that runs on another machine. */
const CODE_MS = 5 * 60_000;

/** An authorization code that a person has agreed to. */
export interface ConsentedAuthorizationCode {
  readonly code: AuthorizationCode;
  readonly signIn: AgentSignIn;
  readonly terms: ConsentTerms;
  isSpent?: boolean;
  /** What it was exchanged for. */
  agent?: RegisteredAgent;
}

export class AuthorizationCodeStore extends ExpiringStore<ConsentedAuthorizationCode> {
  constructor() {
    super(CODE_MS);
  }
}

const S256_CHALLENGE = /^[\w-]{43}$/;

/** Where the answer to an authorization request goes. */
interface WayBack {
  readonly redirectUri: string;
  readonly state: string | undefined;
  readonly issuer: string;
}

/** A browser that waits for a person's answer. Its code is worth nothing until that is yes. */
interface Visit extends WayBack {
  readonly consent: PendingConsent;
  readonly code: AuthorizationCode;
}

/** The pages that an agent opens. They show a code and wait: nothing here can give consent. */
export function authorizationEndpointRoutes(
  services: AgentSignInOptions,
  clients: AgentClientRegistry,
  codes: AuthorizationCodeStore,
): Hono {
  const { config, consents, vault } = services;
  const visits = new ExpiringStore<Visit>(CONSENT_TIMEOUT_MS + 60_000);
  const app = new Hono();

  async function ask(
    query: OAuthParameters,
    client: AgentOAuthClient,
    way: WayBack,
  ): Promise<Visit> {
    const code = await draftCode(query, client, way.redirectUri);
    const server = serverNameOfResource(query.resource, way.issuer);
    if (server !== undefined && !config.current.servers.has(server)) {
      throw createOAuthError('invalid_target', `The firewall has no server named ${server}.`);
    }
    const { redirectUri } = way;
    const signIn = { clientId: client.id, client: client.name, redirectUri, server };
    const consent = consents.ask(signIn, isLoopbackRedirectUri(redirectUri));
    if (!consent) {
      throw createOAuthError(
        'temporarily_unavailable',
        'Too many agents wait to sign in. Answer those first.',
      );
    }
    return { ...way, consent, code };
  }

  app.get('/oauth/authorize', async (context) => {
    // A web page sends no Origin for an image or a frame, and could raise prompts with them unseen.
    if ((context.req.header('sec-fetch-dest') ?? 'document') !== 'document') {
      throw createOAuthError('invalid_request', 'Open this address in a tab of its own.');
    }
    const query = parseOAuthParameters(new URL(context.req.url).search);
    const client = await clients.find(query.client_id ?? '');
    const redirectUri = redirectOf(query, client);
    const way = { redirectUri, state: query.state, issuer: firewallIssuerUrl(context) };
    try {
      return context.redirect(`/oauth/wait/${visits.issue(await ask(query, client, way))}`, 303);
    } catch (error) {
      return refuse(context, way, error);
    }
  });

  app.get('/oauth/wait/:ticket', async (context) => {
    const ticket = context.req.param('ticket');
    const waiting = visits.find(ticket)?.consent;
    if (waiting && consents.waiting.includes(waiting)) {
      return context.html(renderConsentWaitingPage(waiting, config.current));
    }
    const visit = visits.take(ticket);
    if (!visit) {
      throw createOAuthError(
        'invalid_request',
        'This sign-in has ended. Start another from the agent.',
      );
    }
    const { consent, code } = visit;
    const terms = await consent.outcome;
    if (!terms) {
      const denial = createOAuthError(
        'access_denied',
        'The sign-in was denied, or not answered in time.',
      );
      return refuse(context, visit, denial);
    }
    codes.issue({ code, signIn: consent.signIn, terms }, code.authorizationCode);
    return sendBack(context, visit, { code: code.authorizationCode });
  });

  app.get('/oauth/wait/:ticket/answered', async (context) => {
    await visits.find(context.req.param('ticket'))?.consent.outcome;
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

function redirectOf(
  { redirect_uri: given }: OAuthParameters,
  { redirectUris }: AgentOAuthClient,
): string {
  const uri = given ?? (redirectUris.length === 1 ? redirectUris[0] : undefined);
  if (
    uri === undefined ||
    !redirectUris.some((registered) => matchesRedirectUri(uri, registered))
  ) {
    throw createOAuthError(
      'invalid_request',
      'The redirect_uri is not one that this agent registered.',
    );
  }
  return uri;
}

function draftCode(
  query: OAuthParameters,
  { id }: AgentOAuthClient,
  redirectUri: string,
): Promise<AuthorizationCode> {
  // The library would take a missing method for S256, where RFC 7636 makes it "plain".
  if (query.code_challenge_method !== 'S256' || !S256_CHALLENGE.test(query.code_challenge ?? '')) {
    throw createOAuthError('invalid_request', 'PKCE is required, with the method S256.');
  }
  return issueAuthorizationCode(query, {
    getClient: () =>
      Promise.resolve({ id, grants: AGENT_GRANT_TYPES, redirectUris: [redirectUri] }),
    saveAuthorizationCode: (code, client, user) => Promise.resolve({ ...code, client, user }),
  });
}

/** Anyone can register an address, so without consent the browser stays on this machine (RFC 9700, 4.11.2). */
function refuse(context: Context, way: WayBack, error: unknown): Response {
  if (!(error instanceof OAuthError) || !isLoopbackRedirectUri(way.redirectUri)) {
    throw error;
  }
  return sendBack(context, way, { error: error.name, error_description: error.message });
}

function sendBack(context: Context, way: WayBack, answer: Record<string, string>): Response {
  const { redirectUri, state, issuer } = way;
  const query = new URLSearchParams({ ...answer, ...(state && { state }), iss: issuer });
  return context.redirect(
    `${redirectUri}${redirectUri.includes('?') ? '&' : '?'}${query.toString()}`,
    303,
  );
}
