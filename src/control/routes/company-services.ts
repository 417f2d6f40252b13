import { Hono } from 'hono';
import type { ControlContext } from '../context.js';

/** A person is waiting for the reply. A long backlog goes on being shipped afterwards. */
const FLUSH_WAIT_MS = 15_000;

/** Tries the decision services or the collector now. The status says how it went. */
export function companyServiceRoutes({ daemon, enforcement, otlpExporter }: ControlContext): Hono {
  const app = new Hono();
  app.post('/decisions/check', async (context) => {
    await enforcement.decisionServices.probe(enforcement.identity.current);
    return context.json(daemon.status());
  });
  app.post('/shipping/flush', async (context) => {
    await otlpExporter.flush(FLUSH_WAIT_MS);
    return context.json(daemon.status());
  });
  return app;
}
