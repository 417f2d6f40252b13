import { fileURLToPath } from 'node:url';
import { serveStatic } from '@hono/node-server/serve-static';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { secureHeaders } from 'hono/secure-headers';
import { ConfigConflictError, ConfigEditError } from '../config/edit.js';
import { ConfigError } from '../config/error.js';
import { AgentTokenError } from '../credentials/agent-tokens.js';
import { CredentialUsageError } from '../credentials/errors.js';
import { ApprovalConflictError } from '../enforcement/approvals/approval-service.js';
import { UnknownPolicyVersionError } from '../enforcement/policy-testing/versions.js';
import { RefusalError } from '../enforcement/refusal.js';
import { messageOf } from '../platform/errors.js';
import { limitRequestBody } from '../platform/network/limit-body.js';
import { findForeignOrigin } from '../platform/network/origin.js';
import type { DaemonStatus } from './api.js';
import type { ControlContext } from './context.js';
import { ControlApiKeys } from './control-keys.js';
import { createControlRouter, type ControlHonoEnv, type ControlRouter } from './router.js';
import { approvalRoutes } from './routes/approvals.js';
import { configRoutes } from './routes/config.js';
import { credentialRoutes } from './routes/credentials.js';
import { changeFeedRoutes } from './routes/events.js';
import { auditRecordRoutes, reportDownloadRoutes } from './routes/records.js';
import { serverRoutes } from './routes/servers.js';
import { setupRoutes } from './routes/setup.js';

const MAX_SESSION_REQUEST_BYTES = 1024;
/** The user waits for the reply. The rest of a long backlog is exported afterwards. */
const FLUSH_WAIT_MS = 15_000;

/** The control API. It knows nothing of the socket or port that it is served on. */
export function createControlApp(services: ControlContext, controlKey: string): ControlRouter {
  const keys = new ControlApiKeys(controlKey, Date.now);
  const exports = reportDownloadRoutes(services.home.databaseFile);
  const app = new Hono<ControlHonoEnv>();

  app.post('/session', limitRequestBody(MAX_SESSION_REQUEST_BYTES));
  app.route('/', sessionRoute(keys));
  app.route('/', exports.downloads);

  // Every route from here on needs a key.
  app.use(async (context, next) => {
    const key = /^Bearer (.*)$/.exec(context.req.header('Authorization') ?? '')?.[1] ?? '';
    const clientType = keys.clientTypeOf(key);
    if (!clientType) {
      return fail(401, 'The control API needs the control key. An agent token is not accepted.');
    }
    context.set('clientType', clientType);
    return next();
  });

  app.route('/', daemonRoutes(services, keys));
  app.route('/', approvalRoutes(services));
  app.route('/', auditRecordRoutes(services.database));
  app.route('/', configRoutes(services));
  app.route('/', credentialRoutes(services));
  app.route('/', changeFeedRoutes(services));
  app.route('/', exports.api);
  app.route('/', serverRoutes(services));
  app.route('/', setupRoutes(services));

  app.onError((error) => fail(statusOf(error), services.vault.redactor.mask(messageOf(error))));

  const root = new Hono<ControlHonoEnv>();
  root.route('/api', app);
  root.notFound(() =>
    fail(
      404,
      'The running daemon does not know this operation, and may be an older version. Restart it: run "mcp-firewall stop", and try again.',
    ),
  );
  return root;
}

function sessionRoute(keys: ControlApiKeys): ControlRouter {
  return createControlRouter({
    'POST /session': ({ body }) => {
      const key = keys.redeem(body.code);
      if (!key) {
        const message =
          'This link has been used, or has expired. Get another with: mcp-firewall ui';
        throw new HTTPException(401, { message });
      }
      return { key };
    },
  });
}

function daemonRoutes(services: ControlContext, keys: ControlApiKeys): ControlRouter {
  const { daemon, enforcement, otlpExporter } = services;
  const status = (): DaemonStatus => daemon.status();
  return createControlRouter({
    'GET /status': status,
    'POST /reload': () => daemon.reload().then(status),
    'POST /stop': () => daemon.stop(),
    'POST /decisions/check': () =>
      enforcement.decisionServices.probe(enforcement.identity.current).then(status),
    'POST /shipping/flush': () => otlpExporter.flush(FLUSH_WAIT_MS).then(status),
    'POST /links': () => {
      const { port, portProblem = '' } = status();
      if (port === null) {
        const message = `The window needs the daemon's port. ${portProblem}`;
        throw new HTTPException(503, { message });
      }
      return { url: `http://127.0.0.1:${port}/#code=${keys.issueCode()}` };
    },
  });
}

function statusOf(error: Error): number {
  if (error instanceof HTTPException) {
    return error.status;
  }
  const isUnknownServer = error instanceof RefusalError && error.reason === 'unknown-server';
  if (isUnknownServer || error instanceof UnknownPolicyVersionError) {
    return 404;
  }
  if (error instanceof ApprovalConflictError || error instanceof ConfigConflictError) {
    return 409;
  }
  const userErrors = [ConfigError, CredentialUsageError, ConfigEditError, AgentTokenError];
  return userErrors.some((kind) => error instanceof kind) ? 422 : 500;
}

function fail(status: number, error: string): Response {
  const headers = status === 401 ? { 'WWW-Authenticate': 'Bearer' } : undefined;
  return Response.json({ error }, { status, headers });
}

const FILES = fileURLToPath(new URL('../window', import.meta.url));

const NONE = ["'none'"];
const SELF = ["'self'"];
const CONTENT_SECURITY_POLICY = {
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
export function createWindowApp(control: ControlRouter, agentSignIn: Hono): Hono {
  const app = new Hono();
  app.use(
    secureHeaders({
      contentSecurityPolicy: CONTENT_SECURITY_POLICY,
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
