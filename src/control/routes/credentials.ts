import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { CredentialVault } from '../../credentials/vault.js';
import type { McpProxy } from '../../proxy/proxy.js';
import { bodyOf } from '../requests.js';
import { secretSchema, type LoginStarted, type LoggedOut } from '../schema.js';

/** Signing in and out, and `${secret:NAME}`. No route gives a secret back. */
export function credentialRoutes(vault: CredentialVault, proxy: McpProxy): Hono {
  const app = new Hono();
  const lastLogins = new Map<string, Promise<void>>();

  app.post('/servers/:name/login', async (context) => {
    const name = context.req.param('name');
    const { url, done } = await vault.signIn(name, () => proxy.probeServer(name));
    lastLogins.set(name, done);
    return context.json({ url } satisfies LoginStarted);
  });

  app.get('/servers/:name/login', async (context) => {
    await waitForLogin(lastLogins.get(context.req.param('name')));
    return context.json({});
  });

  app.post('/servers/:name/logout', async (context) =>
    context.json((await vault.signOut(context.req.param('name'))) satisfies LoggedOut),
  );

  app.put('/secrets/:name', async (context) => {
    const { value } = await bodyOf(context, secretSchema);
    await vault.setSecret(context.req.param('name'), value);
    return context.json({});
  });

  app.delete('/secrets/:name', async (context) => {
    await vault.removeSecret(context.req.param('name'));
    return context.json({});
  });
  return app;
}

export async function waitForLogin(login: Promise<void> | undefined): Promise<void> {
  if (!login) {
    throw new HTTPException(404, { message: 'No sign-in is under way.' });
  }
  await login;
}
