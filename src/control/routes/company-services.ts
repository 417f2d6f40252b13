import { Hono } from 'hono';
import type { ControlServices } from '../services.js';

/** A person is waiting for the reply. A long backlog goes on being shipped afterwards. */
const SHIPPING_PATIENCE_MS = 15_000;

/** Tries the decision services or the collector now. The status says how it went. */
export function companyServiceRoutes({ daemon, firewall, shipper }: ControlServices): Hono {
  const app = new Hono();
  app.post('/decisions/check', async (context) => {
    await firewall.checkDecisionServices();
    return context.json(daemon.status());
  });
  app.post('/shipping/flush', async (context) => {
    await shipper.flush(SHIPPING_PATIENCE_MS);
    return context.json(daemon.status());
  });
  return app;
}
