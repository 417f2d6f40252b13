import { Hono } from 'hono';
import type { ControlContext } from '../context.js';
import type { IdentityReport } from '../identity-schema.js';
import type { LoggedOut, LoginStarted } from '../schema.js';
import { waitForLogin } from './credentials.js';

/** The person's sign-in at the company's provider. No route gives a token back. */
export function identityRoutes({ vault }: ControlContext): Hono {
  const { identity, assertions } = vault;
  const app = new Hono();
  let lastLogin: Promise<void> | undefined;

  const report = (): IdentityReport => {
    const { email, user, groups, claims, fromProvider } = identity.current;
    return {
      state: 'written',
      email,
      user,
      groups: [...groups],
      ...identity.signInStatus,
      claims,
      fromProvider,
    };
  };

  app.get('/identity', async (context) => {
    await identity.pendingRefresh();
    return context.json(report());
  });

  app.post('/identity/refresh', async (context) => {
    await identity.refresh();
    return context.json(report());
  });

  app.post('/identity/login', async (context) => {
    const { url, done } = await identity.signIn();
    lastLogin = done;
    return context.json({ url } satisfies LoginStarted);
  });

  app.get('/identity/login', async (context) => {
    await waitForLogin(lastLogin);
    return context.json(report());
  });

  app.post('/identity/logout', async (context) =>
    context.json((await identity.signOut()) satisfies LoggedOut),
  );

  app.get('/identity/jwks', async (context) => context.json(await assertions.keySet()));
  return app;
}
