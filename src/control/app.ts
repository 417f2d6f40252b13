import { createHash, timingSafeEqual } from 'node:crypto';
import { Hono, type MiddlewareHandler } from 'hono';
import type { Vault } from '../credentials/vault.js';
import type { Firewall } from '../proxy/proxy.js';
import { credentialRoutes } from './routes/credentials.js';
import type { Failure, Status, Stopped } from './schema.js';

/** The daemon, as the control API sees it. */
export interface Controls {
  status(): Status;
  /** Resolves when the config file as it now stands is in force, or has been rejected. */
  reload(): Promise<void>;
  /** Resolves when nothing is left to do but exit. */
  stop(): Promise<Stopped>;
}

export interface ControlServices {
  readonly daemon: Controls;
  readonly firewall: Firewall;
  readonly vault: Vault;
}

/** The control API. It knows nothing of the socket or port that it is served on. */
export function createControlApp(
  { daemon, firewall, vault }: ControlServices,
  controlKey: string,
): Hono {
  const app = new Hono();
  app.use(requireKey(controlKey));
  app.get('/api/status', (context) => context.json(daemon.status()));
  app.post('/api/reload', async (context) => {
    await daemon.reload();
    return context.json(daemon.status());
  });
  app.post('/api/stop', async (context) => context.json(await daemon.stop()));
  app.route('/api', credentialRoutes(vault, firewall));

  app.notFound(() => fail(404, 'This version of the daemon has no such operation. Restart it.'));
  app.onError((error) => fail(500, vault.redactor.mask(error.message)));
  return app;
}

function requireKey(controlKey: string): MiddlewareHandler {
  // Digests are of one length, which a comparison in constant time needs.
  const expected = digest(`Bearer ${controlKey}`);
  return async (context, next) => {
    if (!timingSafeEqual(digest(context.req.header('Authorization') ?? ''), expected)) {
      const message = 'The control API needs the control key. An agent token does not open it.';
      return fail(401, message, { 'WWW-Authenticate': 'Bearer' });
    }
    return next();
  };
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

function fail(status: number, error: string, headers?: Record<string, string>): Response {
  return Response.json({ error } satisfies Failure, { status, headers });
}
