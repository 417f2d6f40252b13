import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { ConfigConflictError, ConfigEditError } from '../config/edit.js';
import { ConfigError } from '../config/error.js';
import { AgentTokenError } from '../credentials/agent-tokens.js';
import { CredentialUsageError } from '../credentials/errors.js';
import { ApprovalConflictError } from '../enforcement/approvals/approval-service.js';
import { UnknownPolicyVersionError } from '../enforcement/policy-testing/versions.js';
import { RefusalError } from '../enforcement/refusal.js';
import { messageOf } from '../platform/errors.js';
import { limitRequestBody } from '../platform/network/limit-body.js';
import type { Link, Session } from './api.js';
import type { ControlContext } from './context.js';
import { ControlKeys, type ControlEnv } from './control-keys.js';
import { bodyOf } from './requests.js';
import { agentTokenRoutes } from './routes/agents.js';
import { approvalRoutes } from './routes/approvals.js';
import { companyServiceRoutes } from './routes/company-services.js';
import { configRoutes } from './routes/config.js';
import { consentRoutes } from './routes/consents.js';
import { credentialRoutes } from './routes/credentials.js';
import { eventRoutes } from './routes/events.js';
import { exportRoutes } from './routes/exports.js';
import { guardRoutes } from './routes/guards.js';
import { identityRoutes } from './routes/identity.js';
import { keychainRoutes } from './routes/keychain.js';
import { policyTestingRoutes } from './routes/policy-testing.js';
import { auditRecordRoutes } from './routes/records.js';
import { serverRoutes } from './routes/servers.js';
import { setupRoutes } from './routes/setup.js';
import type { Failure } from './schema.js';

const MAX_SESSION_REQUEST_BYTES = 1024;

/** The control API. It knows nothing of the socket or port that it is served on. */
export function createControlApp(services: ControlContext, controlKey: string): Hono<ControlEnv> {
  const { daemon, proxy, vault } = services;
  const keys = new ControlKeys(controlKey, Date.now);
  const exports = exportRoutes(services.home.databaseFile);
  const app = new Hono<ControlEnv>();

  app.post('/session', limitRequestBody(MAX_SESSION_REQUEST_BYTES), async (context) => {
    const key = keys.redeem((await bodyOf(context, z.object({ code: z.string() }))).code);
    return key
      ? context.json({ key } satisfies Session)
      : fail(401, 'This link has been used, or has expired. Get another with: mcp-firewall ui');
  });

  app.route('/', exports.downloads);

  // Every route from here on needs a key.
  app.use(async (context, next) => {
    const holder = keys.clientTypeOf(
      /^Bearer (.*)$/.exec(context.req.header('Authorization') ?? '')?.[1] ?? '',
    );
    if (!holder) {
      return fail(401, 'The control API needs the control key. An agent token does not open it.');
    }
    context.set('holder', holder);
    return next();
  });

  app.get('/status', (context) => context.json(daemon.status()));
  app.post('/reload', async (context) => {
    await daemon.reload();
    return context.json(daemon.status());
  });
  app.post('/stop', async (context) => context.json(await daemon.stop()));
  app.post('/links', (context) => {
    const { port, portProblem = '' } = daemon.status();
    return port === null
      ? fail(503, `The window needs the daemon's port. ${portProblem}`)
      : context.json({ url: `http://127.0.0.1:${port}/#code=${keys.issueCode()}` } satisfies Link);
  });

  app.route('/', agentTokenRoutes(services));
  app.route('/', approvalRoutes(services));
  app.route('/', companyServiceRoutes(services));
  app.route('/', configRoutes(services));
  app.route('/', consentRoutes(services));
  app.route('/', credentialRoutes(vault, proxy));
  app.route('/', eventRoutes(services));
  app.route('/', exports.api);
  app.route('/', auditRecordRoutes(services.database));
  app.route('/', guardRoutes(services));
  app.route('/', identityRoutes(services));
  app.route('/', policyTestingRoutes(services));
  app.route('/', keychainRoutes(services));
  app.route('/', serverRoutes(services));
  app.route('/', setupRoutes(services));

  app.onError((error) => fail(statusOf(error), vault.redactor.mask(messageOf(error))));

  const root = new Hono<ControlEnv>();
  root.route('/api', app);
  root.notFound(() => fail(404, 'This version of the daemon has no such operation. Restart it.'));
  return root;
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
  const mistakes = [ConfigError, CredentialUsageError, ConfigEditError, AgentTokenError];
  return mistakes.some((kind) => error instanceof kind) ? 422 : 500;
}

function fail(status: number, error: string): Response {
  const headers = status === 401 ? { 'WWW-Authenticate': 'Bearer' } : undefined;
  return Response.json({ error } satisfies Failure, { status, headers });
}
