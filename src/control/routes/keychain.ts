import { Hono } from 'hono';
import type { ServerConfig } from '../../config/schema.js';
import { secretReferencesIn } from '../../config/variables.js';
import { messageOf } from '../../platform/errors.js';
import type { ControlContext } from '../context.js';
import type { KeychainCheck } from '../schema.js';

export function keychainRoutes({ config, vault }: ControlContext): Hono {
  const app = new Hono();

  const needsKeychain = (server: ServerConfig): boolean =>
    secretReferencesIn(JSON.stringify({ ...server, policy: undefined })).length > 0 ||
    ['needed', 'signed-in'].includes(vault.signInStatusOf(server).signIn);

  app.post('/keychain/check', async (context) => {
    const problem = await vault.checkKeychain().then(
      () => undefined,
      (error: unknown) => vault.redactor.mask(messageOf(error)),
    );
    const { keychain: kind, servers } = config.current;
    const neededBy = [...servers.values()].filter(needsKeychain).map(({ name }) => name);
    if (config.current.identity.provider) {
      neededBy.push('identity.provider');
    }
    return context.json({ kind, problem, neededBy } satisfies KeychainCheck);
  });
  return app;
}
