import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { limitBody } from '../network/limit-body.js';
import { authorizeRoutes } from './authorize.js';
import { Clients, MAX_METADATA_BYTES } from './clients.js';
import { Codes } from './codes.js';
import { discoveryRoutes } from './discovery.js';
import { OAuthError, ServerError } from './library.js';
import { assetRoutes } from './pages.js';
import { serverRoutes } from './servers.js';
import type { SignInServices } from './services.js';
import { tokenRoutes } from './token.js';

/** The authorization server for agents. Whoever serves it has checked `Host` and `Origin`. */
export function createSignInApp(services: SignInServices): Hono {
  const { config, vault } = services;
  const clients = new Clients(services);
  const codes = new Codes();
  const app = new Hono();

  app.route('/', assetRoutes());
  app.route('/', serverRoutes(services));

  // The routes above serve tokens that were made by hand, too.
  app.use(async (context, next) =>
    config.current.agent_sign_in.enabled
      ? next()
      : context.json({ error: 'Sign-in for agents is switched off by "agent_sign_in".' }, 404),
  );
  app.use(limitBody(MAX_METADATA_BYTES));
  app.route('/', discoveryRoutes(config));
  app.post('/oauth/register', async (context) =>
    context.json(clients.register(await context.req.json().catch(() => undefined)), 201),
  );
  app.route('/', authorizeRoutes(services, clients, codes));
  app.route('/', tokenRoutes(services, clients, codes));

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
