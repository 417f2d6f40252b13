import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { limitRequestBody } from '../../platform/network/limit-body.js';
import { authorizationEndpointRoutes } from './authorization-endpoint.js';
import { AgentClientRegistry, MAX_CLIENT_METADATA_BYTES } from './clients.js';
import { AuthorizationCodeStore } from './codes.js';
import { oauthMetadataRoutes } from './metadata.js';
import { OAuthError, ServerError } from './oauth2-server.js';
import { signInAssetRoutes } from './pages.js';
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
