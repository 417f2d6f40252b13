import { Hono } from 'hono';
import type { AgentSignInOptions } from './options.js';

/** Serves the routes of `app.ts`, and loads that file on the first request. */
export function lazyAgentSignInApp(options: AgentSignInOptions): Hono {
  let loaded: Promise<Hono> | undefined;
  const app = new Hono();
  app.on(['GET', 'POST'], ['/.well-known/*', '/oauth/*', '/agent/*'], async (context) => {
    loaded ??= import('./app.js').then((module) => module.createAgentSignInApp(options));
    return (await loaded).fetch(context.req.raw);
  });
  return app;
}
