import { fileURLToPath } from 'node:url';
import { serveStatic } from '@hono/node-server/serve-static';
import { Hono } from 'hono';
import { secureHeaders } from 'hono/secure-headers';
import { findForeignOrigin } from '../platform/network/origin.js';
import type { ControlEnv } from './control-keys.js';

const FILES = fileURLToPath(new URL('../window', import.meta.url));

const NONE = ["'none'"];
const SELF = ["'self'"];
const POLICY = {
  defaultSrc: NONE,
  scriptSrc: SELF,
  styleSrc: SELF,
  imgSrc: [...SELF, 'data:'],
  fontSrc: SELF,
  connectSrc: SELF,
  baseUri: NONE,
  formAction: NONE,
  frameAncestors: NONE,
};

/** What the daemon serves on its port beside MCP: the window, its control API, and agents' sign-in. */
export function createWindowApp(control: Hono<ControlEnv>, agentSignIn: Hono): Hono {
  const app = new Hono();
  app.use(
    secureHeaders({
      contentSecurityPolicy: POLICY,
      xFrameOptions: 'DENY',
      strictTransportSecurity: false,
    }),
  );
  app.use(async (context, next) => {
    const error = findForeignOrigin(context.req.header('host'), context.req.header('origin'));
    if (error) {
      return context.json({ error }, 403);
    }
    await next();
    context.header('Cache-Control', 'no-store');
    return undefined;
  });
  app.all('/api/*', (context) => control.fetch(context.req.raw, context.env));
  app.route('/', agentSignIn);
  app.get('*', serveStatic({ root: FILES }));
  app.notFound((context) => context.json({ error: 'MCP is served at /mcp and /mcp/SERVER.' }, 404));
  return app;
}
