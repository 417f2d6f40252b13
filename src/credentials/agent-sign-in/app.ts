import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { limitRequestBody } from '../../platform/network/limit-body.js';
import { authorizationServerRoutes } from './authorization-server.js';
import { AgentClientRegistry, MAX_CLIENT_METADATA_BYTES } from './clients.js';
import type { AgentSignInOptions } from './options.js';
import { signInAssetRoutes } from './pages.js';
import { firewallIssuerUrl, GRANT_TYPES, OAuthError, ServerError } from './protocol.js';
import { serverSignInRoutes } from './server-connect.js';

const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';

/** The authorization server for agents. The caller must have checked `Host` and `Origin`. */
export function createAgentSignInApp(options: AgentSignInOptions): Hono {
  const { config, vault } = options;
  const clients = new AgentClientRegistry(options);
  const app = new Hono();

  app.route('/', signInAssetRoutes());
  app.route('/', serverSignInRoutes(options));

  // The routes above also serve tokens from `agents add`, so they work with sign-in switched off.
  app.use(async (context, next) =>
    config.current.agent_sign_in.enabled
      ? next()
      : context.json({ error: 'Sign-in for agents is switched off by "agent_sign_in".' }, 404),
  );
  app.use(limitRequestBody(MAX_CLIENT_METADATA_BYTES));

  // RFC 9728 and RFC 8414. Anyone may ask, so the metadata does not say which servers exist.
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
      // Clients prefer a document to registering, so it is advertised only if some domain is allowed.
      client_id_metadata_document_supported: client_domains.length > 0,
      response_types_supported: ['code'],
      grant_types_supported: GRANT_TYPES,
      code_challenge_methods_supported: ['S256'],
      token_endpoint_auth_methods_supported: ['none'],
      revocation_endpoint_auth_methods_supported: ['none'],
      authorization_response_iss_parameter_supported: true,
    });
  });

  app.post('/oauth/register', async (context) =>
    context.json(clients.register(await context.req.json().catch(() => undefined)), 201),
  );
  app.route('/', authorizationServerRoutes(options, clients));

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
