import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { LiveConfig } from '../../config/live.js';
import { limitRequestBody } from '../../platform/network/limit-body.js';
import { AuthorizationCodeStore, authorizationEndpointRoutes } from './authorization-endpoint.js';
import { AgentClientRegistry, MAX_CLIENT_METADATA_BYTES } from './clients.js';
import { signInAssetRoutes } from './pages.js';
import { AGENT_GRANT_TYPES, firewallIssuerUrl, OAuthError, ServerError } from './protocol.js';
import { serverConnectRoutes } from './server-connect.js';
import type { AgentSignInOptions } from './services.js';
import { tokenEndpointRoutes } from './token-endpoint.js';

/** The authorization server for agents. Whoever serves it has checked `Host` and `Origin`. */
export function createAgentSignInApp(services: AgentSignInOptions): Hono {
  const { config, vault } = services;
  const clients = new AgentClientRegistry(services);
  const codes = new AuthorizationCodeStore();
  const app = new Hono();

  app.route('/', signInAssetRoutes());
  app.route('/', serverConnectRoutes(services));

  // The routes above serve tokens that were made by hand, too.
  app.use(async (context, next) =>
    config.current.agent_sign_in.enabled
      ? next()
      : context.json({ error: 'Sign-in for agents is switched off by "agent_sign_in".' }, 404),
  );
  app.use(limitRequestBody(MAX_CLIENT_METADATA_BYTES));
  app.route('/', oauthMetadataRoutes(config));
  app.post('/oauth/register', async (context) =>
    context.json(clients.register(await context.req.json().catch(() => undefined)), 201),
  );
  app.route('/', authorizationEndpointRoutes(services, clients, codes));
  app.route('/', tokenEndpointRoutes(services, clients, codes));

  app.notFound((context) => context.json({ error: 'There is nothing at this address.' }, 404));
  app.onError((error) => {
    if (error instanceof HTTPException) {
      return error.getResponse();
    }
    const { name, message, code } = error instanceof OAuthError ? error : new ServerError(error);
    const body = { error: name, error_description: vault.redactor.mask(message) };
    return Response.json(body, { status: code });
  });
  return app;
}

const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';

/** RFC 9728 and RFC 8414. Anyone may ask, so the answers do not say which servers exist. */
function oauthMetadataRoutes(config: LiveConfig): Hono {
  const app = new Hono();

  app.get(`${RESOURCE_METADATA}/mcp/:server?`, (context) =>
    context.json({
      resource: firewallIssuerUrl(context) + context.req.path.slice(RESOURCE_METADATA.length),
      resource_name: 'MCP Firewall',
      authorization_servers: [firewallIssuerUrl(context)],
      bearer_methods_supported: ['header'],
    }),
  );

  app.get('/.well-known/oauth-authorization-server', (context) => {
    const { dynamic_registration, client_domains } = config.current.agent_sign_in;
    const issuer = firewallIssuerUrl(context);
    return context.json({
      issuer,
      authorization_endpoint: `${issuer}/oauth/authorize`,
      token_endpoint: `${issuer}/oauth/token`,
      revocation_endpoint: `${issuer}/oauth/revoke`,
      registration_endpoint: dynamic_registration ? `${issuer}/oauth/register` : undefined,
      // A client that has a document prefers it to registering, so this is said only if one can pass.
      client_id_metadata_document_supported: client_domains.length > 0,
      response_types_supported: ['code'],
      grant_types_supported: AGENT_GRANT_TYPES,
      code_challenge_methods_supported: ['S256'],
      token_endpoint_auth_methods_supported: ['none'],
      revocation_endpoint_auth_methods_supported: ['none'],
      authorization_response_iss_parameter_supported: true,
    });
  });
  return app;
}
