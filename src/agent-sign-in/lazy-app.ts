import { Hono } from 'hono';
import type { SignInServices } from './services.js';

/** The routes of `app.ts`, which is loaded when the first agent asks for one. */
export function lazySignInApp(services: SignInServices): Hono {
  let loaded: Promise<Hono> | undefined;
  const app = new Hono();
  app.on(['GET', 'POST'], ['/.well-known/*', '/oauth/*', '/agent/*'], async (context) => {
    loaded ??= import('./app.js').then(({ createSignInApp }) => createSignInApp(services));
    // The adapter's request only looks like one. The limit on a chunked body needs one that it can copy.
    const { url, method, headers, body } = context.req.raw;
    return (await loaded).fetch(new Request(url, { method, headers, body, duplex: 'half' }));
  });
  return app;
}
