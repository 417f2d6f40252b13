import { HTTPException } from 'hono/http-exception';
import type { ServerConfig } from '../../config/schema.js';
import { secretReferencesIn } from '../../config/variables.js';
import { agentTokenStatus } from '../../credentials/agent-tokens.js';
import { messageOf } from '../../platform/errors.js';
import type { IdentityReport } from '../api.js';
import type { ControlContext } from '../context.js';
import { createControlRouter, toIsoTime, type ControlRouter } from '../router.js';

const DAY_MS = 24 * 60 * 60_000;

/** Sign-ins, agents' tokens and secrets. No route returns a stored credential. */
export function credentialRoutes(services: ControlContext): ControlRouter {
  const { vault, tokens, proxy, config, daemon, connectCommands } = services;
  const { identity, assertions } = vault;
  const serverLogins = new Map<string, Promise<void>>();
  let identityLogin: Promise<void> | undefined;

  const reportIdentity = (): IdentityReport => {
    const { email, user, groups, claims, fromProvider } = identity.current;
    const known = { email, user, groups: [...groups], ...identity.signInStatus };
    return { state: 'written', ...known, claims, fromProvider };
  };
  const needsKeychain = (server: ServerConfig): boolean =>
    secretReferencesIn(JSON.stringify({ ...server, policy: undefined })).length > 0 ||
    ['needed', 'signed-in'].includes(vault.signInStatusOf(server).signIn);

  return createControlRouter({
    'POST /servers/:name/login': async ({ name }) => {
      const { url, done } = await vault.signIn(name, () => proxy.probeServer(name));
      serverLogins.set(name, done);
      return { url };
    },
    'GET /servers/:name/login': ({ name }) => waitForLogin(serverLogins.get(name)),
    'POST /servers/:name/logout': ({ name }) => vault.signOut(name),

    'POST /identity/login': async () => {
      const { url, done } = await identity.signIn();
      identityLogin = done;
      return { url };
    },
    'GET /identity/login': () => waitForLogin(identityLogin).then(reportIdentity),
    'POST /identity/logout': () => identity.signOut(),
    'GET /identity': async () => {
      await identity.pendingRefresh();
      return reportIdentity();
    },
    'POST /identity/refresh': () => identity.refresh().then(reportIdentity),
    'GET /identity/jwks': () => assertions.keySet(),

    'GET /agents': () =>
      tokens.list().map((agent) => ({
        id: agent.id,
        name: agent.name,
        servers: agent.servers ?? null,
        createdAt: toIsoTime(agent.createdAt),
        expiresAt: toIsoTime(agent.expiresAt),
        status: agentTokenStatus(agent, Date.now()),
        client: agent.signIn?.client ?? null,
      })),
    'POST /agents': ({ body: { name, servers, expiresInDays } }) => {
      const expiresInMs = expiresInDays && expiresInDays * DAY_MS;
      const { token } = tokens.add(name, { servers, expiresInMs });
      const port = daemon.status().port ?? config.current.port;
      return { token, setupLine: connectCommands.overHttp(port, token) };
    },
    'DELETE /agents/:name': ({ name }) => tokens.revoke(name),

    'PUT /secrets/:name': ({ name, body }) => vault.setSecret(name, body.value),
    'DELETE /secrets/:name': ({ name }) => vault.removeSecret(name),
    'POST /keychain/check': async () => {
      const problem = await vault.checkKeychain().then(
        () => undefined,
        (error: unknown) => vault.redactor.mask(messageOf(error)),
      );
      const { keychain: kind, servers } = config.current;
      const neededBy = [...servers.values()].filter(needsKeychain).map(({ name }) => name);
      if (config.current.identity.provider) {
        neededBy.push('identity.provider');
      }
      return { kind, problem, neededBy };
    },
  });
}

async function waitForLogin(login: Promise<void> | undefined): Promise<void> {
  if (!login) {
    throw new HTTPException(404, { message: 'No sign-in is under way.' });
  }
  await login;
}
